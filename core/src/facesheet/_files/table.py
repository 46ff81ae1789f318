"""A table of numbers from text, as people and spreadsheets write it.

What could be read in two ways is settled by the layout of the mirror that it is for, or refused.
"""

from __future__ import annotations

import re
from collections.abc import Callable

import attrs
import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.formats import FileFormat
from facesheet._contract.layout import Layout
from facesheet._contract.types import Array
from facesheet._files import cells, margins
from facesheet._files.cells import PADDING, Line
from facesheet._files.units import unit_in_header

LIMIT_LINES = 100_000
_LOOKALIKES = {
    **{0x2212: "-", 0x2013: "-", 0x00A0: " ", 0x202F: " ", 0x200B: ""},
    **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)},  # full-width forms
}
# A spreadsheet's errors begin with # too, and must not pass for comments.
_COMMENT = re.compile(r'(?:^\s*"?|\s)(?:#(?!N/A|#+(?:[,;\t]|$)|[A-Z/0]+[!?])|%(?![)\]])|//)')


@attrs.frozen(eq=False)
class Table:
    values: Array
    """2-D, NaN for an empty cell."""
    unit: str | None
    title: Line | None
    """The last line that was skipped as a title or as column names."""


def parse_table(text: str, warn: Callable[[str], None], layout: Layout | None = None) -> Table:
    lines, comments = _lines(text)
    start = next((i for i, line in enumerate(lines) if cells.holds_only_numbers(line.text)), None)
    if start is None:
        raise _no_numbers(lines)
    while start and not lines[start - 1].text.strip(PADDING):
        start -= 1
    titles = [line for line in lines[:start] if line.text.strip(PADDING)]
    body = [Line(line.number, _unbracketed(line.text)) for line in lines[start:]]
    filled = [line for line in body if line.text.strip(PADDING)]
    separator = cells.find_separator(filled, one_column_fits=layout is not None)
    rows = [cells.split(line, separator) for line in body]
    cells.check_decimal_marks(body, rows, separator)
    unit = unit_in_header(comments + [line.text for line in titles])

    width = max(map(margins.filled_length, rows))
    names = _column_names(titles, separator, width)
    numbers = [cells.numbers(line, row) for line, row in zip(body, rows, strict=True)]
    values = None if layout is None else _as_the_mirror_lies(rows, numbers, layout)
    if values is None:
        values, written = margins.rectangle(body, rows, numbers, separator, names, warn)
        values = margins.without_labels(values, written, names, warn)
    return Table(values, unit, titles[-1] if titles else None)


def _lines(text: str) -> tuple[list[Line], list[str]]:
    """The lines that are not blank, and apart from them the comments."""
    marks = max(map(text.count, ",;\t "))
    if text.count("\n") > LIMIT_LINES or marks > FileFormat.LIMIT_VALUES // 4:
        raise InputError(
            f"it is beyond the limit for text, which is {LIMIT_LINES:,} lines and "
            f"{FileFormat.LIMIT_VALUES // 4:,} cells. Save it as a 2-D array in .npy or FITS."
        )
    if text.count("# name: ") > 1:
        raise InputError("it holds several variables as Octave's text. Save it with `save -v7`.")
    if not text.isascii():
        if ";" in text or "\t" in text:  # then such a space can only group thousands
            text = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3}\b)", "", text)
        for code, plain in _LOOKALIKES.items():
            text = text.replace(chr(code), plain)
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if ("#" in line or "%" in line or "//" in line) and (mark := _COMMENT.search(line)):
            before = line[: mark.start()]
            # After a number, % is more likely a percentage than a remark.
            if not (before and line[mark.end() - 1] == "%"):
                comments.append(line[mark.end() :])
                line = before
        if line.strip(" \f[]") and not line.startswith("```"):
            lines.append(Line(number, line))
    return lines, comments


def _unbracketed(line: str) -> str:
    """A row of a list that was pasted from Python or MATLAB."""
    return re.sub(r"^[\s\[]*\[|\][\s\],;]*$", "", line) if "[" in line or "]" in line else line


def _no_numbers(lines: list[Line]) -> InputError:
    for line in lines[1:] + lines[:1]:
        tokens = cells.TOKENS.findall(line.text)
        if any(map(cells.resembles_number, tokens)):
            odd = next(token for token in tokens if cells.number(token) is None)
            return InputError(
                f"no line holds numbers alone: line {line.number} has {cells.shown(odd)}. "
                "Write plain numbers such as -0.25, with no labels or units among them."
            )
    return InputError("it holds no numbers. Check that it is the right file.")


def _column_names(titles: list[Line], separator: str | None, width: int) -> list[str]:
    """The cells of the last title, once it is clear that no title is a mistyped row."""
    names: list[str] = []
    for line in titles:
        names = cells.split(Line(line.number, _unbracketed(line.text)), separator)
        row = names[: margins.filled_length(names)]
        if width == 1:
            suspect = cells.resembles_number(line.text.strip(PADDING))
        else:
            suspect = 2 * sum(map(cells.resembles_number, row)) >= max(width, len(row))
        # A row with a slip in its separators is nothing but decimals.
        suspect |= len(re.findall(r"\d\.\d", line.text)) >= max(width - 1, 3, len(row) + 1)
        if suspect and not margins.is_axis_row(row):
            for column, cell in enumerate(row, 1):
                if cells.number(cell) is None:
                    raise cells.not_a_number(line, column, cell)
    return names


def _as_the_mirror_lies(
    rows: list[list[str]], numbers: list[list[float]], layout: Layout
) -> Array | None:
    """The command, if each line has just the actuators of one row of the mirror."""
    if layout.mask is None or layout.mask.all():
        return None
    found = [
        [value for cell, value in zip(row, values, strict=True) if cell]
        for row, values in zip(rows, numbers, strict=True)
        if any(row)
    ]
    if list(map(len, found)) != layout.mask.sum(axis=1).tolist():
        return None
    return np.concatenate(found)[None]
