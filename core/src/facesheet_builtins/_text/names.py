"""Tell from the names of a table's columns that it lists things, and is no map."""

import re

from facesheet_builtins._text.cells import number, shown

_QUANTITY = re.compile(
    r"(?:noll|ansi|osa|fringe|zern|mode|term|order|freq|coef|amplitude|index|time|date|pos|slope"
    r"|act|volt|rms|pv|strehl|piston|tilt|defocus|astig|coma|spherical|radius|intensity)"
)
_COORDINATES = ({"x", "y"}, {"x", "z"}, {"x", "height"}, {"n", "m"}, {"row", "column"})
_LETTERS = re.compile(r"[a-z]{0,3}")  # a spreadsheet's A to XFD


def why_no_map(names: list[str], width: int, separator: str | None) -> str | None:
    """A map's columns are nameless or numbered alike. Those of a list hold different things."""
    names = [name for name in names if name]
    if len(names) != width or width < 2 or any(number(name) is not None for name in names):
        return None
    stems = [_stem(name) for name in names]
    if stems[0] == "a" and all(map(_LETTERS.fullmatch, stems)):
        return None
    quantities = sum(_QUANTITY.match(stem) is not None for stem in stems)
    coefficients = all(re.fullmatch(r"Z\d+", name) for name in names) and width > 3
    coordinates = any(pair <= set(stems) for pair in _COORDINATES)
    # Between blanks, the words of a title could pass for names.
    all_differ = separator is not None and len(set(stems) - {""}) == width
    if not (3 * quantities >= width or coefficients or coordinates or all_differ):
        return None
    listed = ", ".join(map(shown, names[:4])) + " and more" * (width > 4)
    return (
        f"its columns are named {listed}, so it is a list, and a surface is a 2-D map. Save the "
        "heights alone, one row of pixels a line. A list of Zernike coefficients goes to "
        "target.terms_file."
    )


def _stem(name: str) -> str:
    """A name without its number and its unit."""
    return re.split(r"[^a-z]", name.lower().strip(), maxsplit=1)[0]
