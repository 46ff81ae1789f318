"""The unit that the words above a table give its values."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

_LONGEST_HEADER = 2000  # a row of names says all that it has to say long before
# These words are units wherever they stand, and the others only where a unit is announced.
_PLAIN = r"[nuμm]m|microns?|(?:nano|micro|milli)met(?:er|re)s?|waves"
_OTHER = (
    r"[pc]?m|met(?:er|re)s?|å|angstroms?|inch(?:es)?|wave|wv|λ|lambdas?|fringes?|rad(?:ians?)?"
    r"|m?v|volts?|counts?|dac|a\.u\."
)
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


def unit_in_header(lines: Iterable[str]) -> str | None:
    """The unit that titles, comments and column names give the values; "a or b" if they differ."""
    declared: list[str] = []
    mentioned: list[str] = []
    for line in (_folded(line[:_LONGEST_HEADER]).lstrip("#%/ ") for line in lines):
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
    return " or ".join(dict.fromkeys(declared or mentioned)) or None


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
