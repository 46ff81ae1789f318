"""Units of height, and how a file states one."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator

_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "centi": "c"}
_MICROMETRES = {"pm": 1e-6, "å": 1e-4, "nm": 1e-3, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_MICROMETRES |= {"micron": 1.0, "microns": 1.0, "angstrom": 1e-4, "angstroms": 1e-4}
_MULTIPLE = re.compile(r"(?:10(?:\*\*|\^)\(?([-+]?\d\d?)\)?|(\d+\.?\d*(?:e[-+]?\d+)?))?[ *]*(\D+)")

# These words are units wherever they stand, and the others only where a unit is announced.
_PLAIN = r"[nuμm]m|microns?|(?:nano|micro|milli)met(?:er|re)s?"
_OTHER = r"[pc]?m|met(?:er|re)s?|å|angstroms?|waves?|fringes?|rad(?:ians?)?|m?v|volts?|counts?|dac"
_ANY = rf"{_PLAIN}|{_OTHER}|%|percent"
_DECLARED = re.compile(
    r"""(?:\b|_)b?units?["']?\s*[:=,;\t][\s"']*((?:\d[\d.e+-]* ?)?[^\s"',;]+)""",
)
_MENTIONED = re.compile(
    rf"[(\[]\s*({_ANY})\s*[)\]]|\b(?:in|units?)\s+({_ANY})(?!\w)"
    rf"|(?:^|_|(?<!\d)[\s/])({_PLAIN})(?![a-z\d/:-])"
)
_HEIGHT = re.compile(r"height|surface|(?<![a-z])z(?![a-z])")
_NOT_A_HEIGHT = re.compile(
    r"wavelength|lambda|λ|pixel|pitch|spacing|lateral|diameter|radius|width|size|position|coord"
    r"|(?<![a-z])(?:d?[xy]|xy|pv|rms|max|min|mean)(?![a-z\d])(?!\s*\d)"
)


def micrometres_in(unit: str) -> float | None:
    """The size of a length such as "nm", "Microns" or "632.8 nm". None for anything else."""
    match = _MULTIPLE.fullmatch(_folded(unit).strip(" []()"))
    if match is None:
        return None
    power, number, word = match.groups()
    word = re.sub(r"met(er|re)s?$", "m", word.replace("μ", "u").replace(" ", ""))
    for prefix, letter in _PREFIXES.items():
        word = letter + "m" if word == prefix + "m" else word
    size = _MICROMETRES.get(word, 0.0) * float(number or f"1e{power or 0}")
    return size if 0 < size < math.inf else None


def unit_in_name(name: str) -> str | None:
    """The unit of an array that is called `height_nm` or the like."""
    match = re.search(r"_([num]m)$", name.lower())
    return match[1] if match else None


def unit_in_header(lines: Iterable[str]) -> str | None:
    """The unit that titles, comments and column names give the values; "a or b" if they differ."""
    declared: list[str] = []
    mentioned: list[str] = []
    for line in (_folded(line).lstrip("#%/ ") for line in lines):
        if match := _DECLARED.search(line):
            if _is_about_heights(re.split("[,;\t]", line[: match.start()])[-1]):
                declared.append(match[1].strip(".[]()"))
            line = line[: match.start()] + line[match.end() :]
        cells = [cell.strip(" \"'") for cell in re.split("[,;\t]", line)]
        # A setting and its value, such as: Gap,5,mm
        is_setting = any(re.fullmatch(r"[-+\d.e]*\d", cell) for cell in cells)
        for cell in cells:
            if not is_setting or _HEIGHT.search(cell):
                mentioned += _mentions(cell)
    distinct = {micrometres_in(unit) or unit: unit for unit in declared or mentioned}
    return " or ".join(distinct.values()) or None


def _mentions(cell: str) -> Iterator[str]:
    start = 0
    for match in _MENTIONED.finditer(cell):
        if _is_about_heights(cell[start : match.start()]):
            yield "".join(match.groups(""))
        start = match.end()


def _is_about_heights(words: str) -> bool:
    """Of the words before a unit: whether the last thing that they name could be the heights."""
    return not _NOT_A_HEIGHT.search(_HEIGHT.split(words)[-1])


def _folded(text: str) -> str:
    """Lower case, with one spelling of µ and of Å."""
    return unicodedata.normalize("NFKC", text).lower()
