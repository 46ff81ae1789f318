"""A table of numbers from text, as people and spreadsheets write it.

What could be read in two ways is settled by the layout of the mirror that it is for, or refused.
"""

from __future__ import annotations

import re

import numpy as np

from facesheet import Array, FileData, InputError, Layout
from facesheet_builtins._text import cells, margins, size
from facesheet_builtins._text.cells import PADDING, Line, Row
from facesheet_builtins._text.names import why_no_map
from facesheet_builtins._text.units import unit_in_header

_LOOKALIKES = {
    **{0x2212: "-", 0x2013: "-", 0x00A0: " ", 0x202F: " ", 0x200B: ""},
    **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)},  # full-width forms
}
_NO_WORDS = {"IND", "QNAN", "VALUE", "DIV", "REF", "NUM", "NAME"}  # parts of 1.#IND, #DIV/0!
# A spreadsheet's errors begin with # too, and must not pass for comments.
_COMMENT = re.compile(r'(?:^\s*"?|\s)(?:#(?!N/A|#+(?:[,;\t]|$)|[A-Z/0]+[!?])|%(?![)\]])|//)')
# A spreadsheet that expects another separator keeps each row in one cell, and saves it in quotes.
_QUOTED_ROW = re.compile(r'"(?=[^".]*\.)((?:[^",]*,){2}[^"]*)";*')


def parse(text: str, layout: Layout | None) -> FileData:
    size.check_text(text)
    lines, comments = _lines(text)
    start = next((i for i, line in enumerate(lines) if cells.holds_only_numbers(line.text)), None)
    if start is None:
        raise _no_numbers(lines)
    while start and not lines[start - 1].text.strip(PADDING):
        start -= 1
    titles = [line for line in lines[:start] if line.text.strip(PADDING)]
    body = [Line(line.number, _unbracketed(line.text)) for line in lines[start:]]
    filled = [line for line in body if line.text.strip(PADDING)]
    _check_is_table(filled)
    separator = cells.find_separator(filled, one_column_fits=layout is not None)
    size.check_lines(body, separator)
    cells.check_decimal_marks(body, separator)
    rows = [cells.read_row(line, separator) for line in body]
    width = max(row.filled_length for row in rows)
    names = _column_names(titles, separator, width)
    notes: list[str] = []
    values = None if layout is None else _as_the_mirror_lies(rows, layout)
    if values is None:
        values, written = margins.rectangle(rows, separator, names, notes.append)
        del rows
        values = margins.without_labels(values, written, names, notes.append)
    if layout is not None and titles and values.size < layout.count:
        title = titles[-1]
        notes.append(
            f"line {title.number}, {cells.shown(title.text)}, is no number and was skipped."
        )
    above = [line for line in comments if line.number < body[0].number]
    if above and not titles:  # NumPy writes the names of columns as a comment
        names = cells.split(above[-1], separator)
    return FileData(
        values.ravel() if 1 in values.shape else values,
        unit_in_header(line.text for line in comments + titles),
        tuple(notes),
        why_no_map(names, width, separator) if values.shape[1] == width else None,
    )


def _check_is_table(lines: list[Line]) -> None:
    """A slip spoils a cell or two. Many lines of words among the numbers are another format."""
    wordy = [line for line in lines[:200] if _is_words(line)]
    if len(wordy) >= 3:
        raise InputError(
            f"it is no plain table, nor of another format that facesheet reads: lines of text lie "
            f"among its numbers, such as line {wordy[0].number}, {cells.shown(wordy[0].text)}. "
            "Save the numbers alone, or start every other line with #."
        )


def _is_words(line: Line) -> bool:
    words = re.findall(r"[^\W\d]{3,}", line.text[:200])
    return any(cells.number(word) is None and word.upper() not in _NO_WORDS for word in words)


def _lines(text: str) -> tuple[list[Line], list[Line]]:
    """The lines that are not blank, and apart from them the comments."""
    if text.count("# name: ") > 1:
        raise InputError("it holds several variables as Octave's text. Save it with `save -v7`.")
    if not text.isascii():
        if ";" in text or "\t" in text:  # then such a space can only group thousands
            text = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3}\b)", "", text)
        for code, plain in _LOOKALIKES.items():
            text = text.replace(chr(code), plain)
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith('"') and (whole := _QUOTED_ROW.fullmatch(line)):
            line = whole[1]
        if ("#" in line or "%" in line or "//" in line) and (mark := _COMMENT.search(line)):
            before = line[: mark.start()]
            # After a number, % is more likely a percentage than a remark.
            if not (before and line[mark.end() - 1] == "%"):
                comments.append(Line(number, line[mark.end() :]))
                line = before
        if line.strip(" \f[]") and not line.startswith("```"):
            lines.append(Line(number, line))
    return lines, comments


def _unbracketed(line: str) -> str:
    """A row of a list that was pasted from Python or MATLAB."""
    if "[" in line:
        line = re.sub(r"^[\s\[]*\[", "", line)
    closing = line.find("]", len(line.rstrip(" \t],;")))
    return line if closing < 0 else line[:closing]


def _no_numbers(lines: list[Line]) -> InputError:
    for line in lines[1:1000] + lines[:1]:
        tokens = cells.TOKENS.findall(line.text[:2000])
        if any(map(cells.resembles_number, tokens)):
            odd = next((token for token in tokens if cells.number(token) is None), line.text)
            return InputError(
                "it is no table of numbers, nor of another format that facesheet reads. No line "
                f"holds numbers alone: line {line.number} has {cells.shown(odd)}. Write plain "
                "numbers such as -0.25, with no labels or units among them. A list of modes by "
                "name goes to target.terms_file."
            )
    return InputError(
        "it holds no numbers, and is of no format that facesheet reads. "
        "Check that it is the right file."
    )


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


def _as_the_mirror_lies(rows: list[Row], layout: Layout) -> Array | None:
    """The mirror's grid, if each line has just the actuators of one of its rows."""
    if layout.mask is None or layout.mask.all():
        return None
    found = [row.values[row.filled] for row in rows if row.first]
    if list(map(len, found)) != layout.mask.sum(axis=1).tolist():
        return None
    grid = np.full(layout.mask.shape, np.nan)
    grid[layout.mask] = np.concatenate(found)
    return grid
