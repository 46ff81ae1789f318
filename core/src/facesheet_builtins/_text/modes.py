"""A list of coefficients, as other programs and people save one."""

from __future__ import annotations

import csv
import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from facesheet import FileData, InputError

_HEADINGS = {
    "n": r"n|radial.*|order|degree",
    "m": r"m|l|azimuth.*|angular.*|frequency",
    "value": r".*(coef|value|amplitude|height|rms|weight|surface|wavefront).*|[acz]|[nuμ]m|waves",
    "index": r".*(noll|ansi|osa|fringe|index|number|term|mode|zernike|name|aberration).*|[ijk#]|no",
}
_ORDERS = {"noll": "noll", "ansi": "ansi", "osa": "ansi", "fringe": "fringe"}
_UNIT = re.compile(
    r"(?<![a-z\d])(?<!\d )([nuμm]m|microns?|(?:nano|micro)met(?:er|re)s?|waves?|rad(?:ians)?|λ"
    r"|fringes|(?<=[(\[])m(?=[)\]])|(?<=[a-z]_)m$)(?![a-z\d])"
)
_FORMS = "Write a line for each mode: its number, its n and m, or its name, and then its height."


class _Row(NamedTuple):
    line: int
    cells: list[str]


def parse_terms(text: str, column: str | None) -> tuple[list[str] | None, FileData]:
    notes: list[str] = []
    titles, heading, rows = _parts(*_split(text))
    keys, values = _columns(heading, rows, column)
    words = " ".join([*titles, *heading]).lower()
    names = _names([[row.cells[key] for key in keys] for row in rows], words, notes)
    heights = np.array([_height(row, values) for row in rows])
    if "wavefront" in words:
        notes.append(
            "it speaks of a wavefront. If its heights are that, set target.wavefront = true."
        )
    unit = _unit(heading[values : values + 1]) or _unit(titles)
    return names, FileData(heights, unit, tuple(notes))


def _split(text: str) -> tuple[list[str], list[_Row]]:
    """The comments above the table, and the cells of every other line."""
    comments: list[str] = []
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(unicodedata.normalize("NFKC", text).split("\n"), 1):
        line = line.replace("−", "-").replace("–", "-").strip()
        if re.match(r"(#(?![,;\t])|%|//|!|sep=.$)", line):
            comments += [] if lines else [line.lstrip("#%/! ")]
        elif line.strip(",;|\t \"'") and not line.startswith("```"):
            lines.append((number, line.partition(" #")[0]))
    # Where a comma is not the separator, it may be the decimal mark.
    counted = [line for _, line in lines if re.search(r"\d", line)]
    mark = next((m for m in "\t;|," if 2 * sum(m in line for line in counted) > len(counted)), " ")
    rows = []
    for number, line in lines:
        cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
        if mark == " " and not re.search(r"\d", line):  # a heading may have several words
            cells = re.split(r"\s{2,}" if "  " in line else r"\s+(?![(\[])", line)
        cells = [cell.strip(" '") for cell in cells]
        rows.append(_Row(number, [cell for cell in cells if cell]))
    return comments, rows


def _parts(above: list[str], rows: list[_Row]) -> tuple[list[str], list[str], list[_Row]]:
    """The titles, the columns' headings, and the rows of modes."""
    numeric = [any(_number(cell) is not None for cell in row.cells) for row in rows]
    if not any(numeric):
        raise InputError(f"it holds no coefficient. {_FORMS}")
    headed = [
        place
        for place, row in enumerate(rows)
        if not numeric[place] and any(numeric[place:]) and {"value"} < set(map(_role, row.cells))
    ]
    start = numeric.index(True, headed[0] if headed else 0)
    if headed:  # a row of units may lie between the headings and the numbers
        rows.insert(start - 1, rows.pop(max(place for place in headed if place < start)))
    titles, body = [*above, *(" ".join(row.cells) for row in rows[:start])], rows[start:]
    width = len(body[0].cells)
    for row in body:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, and line {body[0].line} has "
                f"{width}. {_FORMS}"
            )
    last = rows[start - 1].cells if start else re.split(r"[,;\s]+(?![(\[])", (above or [""])[-1])
    if headed and width < len(last) and not re.search(r"\d[.,]\d", " ".join(body[0].cells)):
        raise InputError(f"line {body[0].line} has fewer cells than there are headings. {_FORMS}")
    heading = last if len(last) == width and any(last) else []
    titles = titles[:-1] if heading else titles
    if (
        len(body) == 1
        and width > 1
        and "value" not in map(_role, heading)
        and (heading or width > 3)
    ):
        # One row, with a mode in each column.
        cells = zip(heading, body[0].cells, strict=True) if heading else zip(body[0].cells)
        return titles, [], [_Row(body[0].line, list(pair)) for pair in cells]
    return titles, heading, body


def _role(heading: str) -> str | None:
    bare = re.sub(r"[(\[].*|\.$", "", heading.lower()).strip() or heading.lower().strip("()[]")
    return next((role for role, form in _HEADINGS.items() if re.fullmatch(form, bare)), None)


def _columns(heading: list[str], rows: list[_Row], wanted: str | None) -> tuple[list[int], int]:
    """Those that name the mode, and that of the heights."""
    columns = [
        [_number(cell) for cell in cells] for cells in zip(*(r.cells for r in rows), strict=True)
    ]
    roles, width = list(map(_role, heading)), len(columns)
    whole = [all(n is not None and n.is_integer() for n in column) for column in columns]
    if wanted is not None and wanted not in heading:
        raise InputError(f"it has no column {wanted!r}. Its columns are {heading}.")
    values = [heading.index(wanted)] if wanted else [p for p, r in enumerate(roles) if r == "value"]
    fractional = [p for p in range(width) if any(n and n % 1 for n in columns[p])]
    values = [p for p in values if columns[p][0] is not None] or fractional or [width - 1]
    if roles and not (wanted or fractional) and roles[values[0]] not in ("value", None):
        raise InputError(f"it has no column of heights. {_FORMS}")
    if len(values) > 1:
        raise InputError(
            f"it has {len(values)} columns of heights. Choose one by its heading with "
            "target.array, or save it alone. A map goes to target.file."
        )
    others = [place for place in range(width) if place != values[0]]
    if "n" in roles and "m" in roles:
        return [roles.index("n"), roles.index("m")], values[0]
    indices = [place for place in others if whole[place]]
    named = [place for place in indices if roles and roles[place] == "index"]
    if len(named or indices) > (1 if heading else 2):
        raise InputError(f"it is in doubt which columns name the modes. {_FORMS}")
    return named or indices or others[:1], values[0]


def _names(keys: list[list[str]], words: str, notes: list[str]) -> list[str] | None:
    orders = {_ORDERS[word] for word in re.findall(r"[a-z]+", words) if word in _ORDERS}
    if len(keys[0]) == 2:
        names = [f"({_plain(n)},{_plain(m)})" for n, m in keys]
    elif len(orders) > 1:
        raise InputError(f"it speaks of the orders {' and '.join(sorted(orders))}. Leave one.")
    elif not keys[0] and not orders:
        notes.append("it numbers no mode, so its first height is taken for the basis's first mode.")
        return None
    else:
        order = orders.pop() if orders else ""
        if not keys[0]:
            notes.append(f"it numbers no mode, so it is taken from piston on, in {order} order.")
        counted = [str(place + (order != "ansi")) for place in range(len(keys))]
        names = [_plain(key[0]) for key in keys] if keys[0] else counted
        if order == "fringe":
            notes.append("its Fringe terms are taken as RMS heights, not as heights at the rim.")
            if names[-1] == "37":
                notes.append('its last term, 37, is taken as "6,6". Some programs mean "12,0".')
        names = [f"{order} {name}".strip() if name.isdigit() else name for name in names]
    if twice := [name for place, name in enumerate(names) if name in names[:place]]:
        raise InputError(f"it gives the mode {twice[0]!r} twice. {_FORMS}")
    return names


def _plain(key: str) -> str:
    """A whole number without its "Z" or its decimals; a name without its unit."""
    key = re.sub(r"\s*[(\[][^\d]*[)\]]$", "", key)
    number = _number(re.sub(r"(?i)^z(ernike)?[ _]*", "", key))
    return str(int(number)) if number is not None and number.is_integer() else key


def _height(row: _Row, column: int) -> float:
    if (height := _number(row.cells[column])) is None:
        raise InputError(f"line {row.line}: {row.cells[column]!r} is no height. Write a number.")
    return height


def _number(cell: str) -> float | None:
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?", cell):
        return None
    number = float(cell.lower().replace(",", ".").replace("d", "e"))
    return number if math.isfinite(number) else None


def _unit(texts: list[str]) -> str | None:
    about_heights = [t for t in map(str.lower, texts) if not re.search("wavelength|diam|radius", t)]
    found = [match for text in about_heights for match in _UNIT.findall(text)]
    return " or ".join(dict.fromkeys(found)) or None
