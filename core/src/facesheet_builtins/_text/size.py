"""The limits of a text table, which are judged before it is read."""

from collections.abc import Sequence

from facesheet import FileFormat, InputError
from facesheet_builtins._text.cells import Line

LIMIT_LINES = 100_000
LIMIT_CELLS = FileFormat.LIMIT_VALUES // 4
_LONGEST_LINE = 1_000_000
_CURE = "Save it as a 2-D array in .npy or FITS."


def check_text(text: str) -> None:
    if text.count("\n") > LIMIT_LINES:
        raise InputError(f"it is beyond the limit for text of {LIMIT_LINES:,} lines. {_CURE}")
    start = number = 0
    while start < len(text):
        end, number = text.find("\n", start, start + _LONGEST_LINE + 1), number + 1
        if end < 0 and len(text) - start > _LONGEST_LINE:
            raise InputError(
                f"line {number} is beyond the limit of {_LONGEST_LINE:,} characters. {_CURE}"
            )
        start = len(text) if end < 0 else end + 1
    # Commas may be decimal marks beside any other separator, and then there is one a cell.
    check_cells(max(text.count(","), text.count(";") + text.count("|")))


def check_lines(lines: Sequence[Line], separator: str | None) -> None:
    if sum(len(line.text) for line in lines) > LIMIT_CELLS:
        if separator is None:
            check_cells(sum(len(line.text.split()) for line in lines))
        else:
            check_cells(sum(line.text.rstrip(separator).count(separator) + 1 for line in lines))


def check_cells(count: int) -> None:
    if count > LIMIT_CELLS:
        raise InputError(f"it is beyond the limit for text of {LIMIT_CELLS:,} cells. {_CURE}")
