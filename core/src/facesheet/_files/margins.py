"""Tell a text table's values from what lies around them: empty cells, numbering and axes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.types import Array, Mask
from facesheet._files.cells import Line, number, resembles_number

_INDEX_NAME = re.compile(r"(?i)|#|no\.?|nr\.?|i|id|index|rows?|act(uator)?|ch(annel)?|unnamed: 0")


@attrs.frozen
class Edges:
    """The first row and the first column, as they were written."""

    row: list[str]
    column: list[str]


def filled_length(row: Sequence[str]) -> int:
    length = len(row)
    while length and not row[length - 1]:
        length -= 1
    return length


def rectangle(
    lines: list[Line],
    rows: list[list[str]],
    numbers: list[list[float]],
    separator: str | None,
    names: list[str],
    warn: Callable[[str], None],
) -> tuple[Array, Edges]:
    """The rows as one array, less the empty cells that only pad it."""
    width = _common_width(lines, rows)
    values, filled = np.full((len(rows), width), np.nan), np.zeros((len(rows), width), bool)
    for index, row in enumerate(rows):
        values[index, : len(row)] = numbers[index][:width]
        filled[index, : len(row)] = list(map(bool, row[:width]))
    keep_row, keep_column = _with_data(filled, separator, warn)
    keep_row &= [len(row) == width or any(row) for row in rows]
    if len(names) == width and all(names):
        keep_column[:] = True
    kept, columns = np.flatnonzero(keep_row), np.flatnonzero(keep_column)
    top = rows[kept[0]]
    edges = Edges([top[i] for i in columns], [rows[i][columns[0]] for i in kept])
    if skipped := [lines[i].number for i in range(kept[0], kept[-1]) if not keep_row[i]]:
        warn(f"line {skipped[0]} is empty, and is skipped. Write NaN for no data.")
    return values[np.ix_(kept, columns)], edges


def _with_data(
    filled: Mask, separator: str | None, warn: Callable[[str], None]
) -> tuple[Mask, Mask]:
    """The rows and columns that belong to the map, though some of them be empty."""
    rows, columns = np.asarray(filled.any(axis=1)), np.asarray(filled.any(axis=0))
    top, bottom = np.flatnonzero(rows)[[0, -1]]
    left, right = np.flatnonzero(columns)[[0, -1]]
    # Empty cells among the values stand for no data. The first may be the corner of two axes.
    has_holes = not filled[rows][:, columns].ravel()[1:].all()
    framed = not (rows[0] or rows[-1] or columns[0] or columns[-1])
    if framed or (has_holes and not rows.all() and not columns.all()):
        return np.ones_like(rows), np.ones_like(columns)
    if has_holes:
        rows[top:bottom] = True
        trailing = len(columns) - 1 - right == left + 1
        columns[:] = True
        columns[-1] = not trailing
    elif separator != "\t":  # doubled tabs only line columns up
        columns[left:right] = True
    if not columns[0] or (has_holes and not (rows.all() and columns.all())):
        warn("empty rows or columns at its edge are skipped. Write NaN if they belong to it.")
    return rows, columns


def _common_width(lines: list[Line], rows: list[list[str]]) -> int:
    used = [(line, row) for line, row in zip(lines, rows, strict=True) if any(row)]
    if not used:
        raise InputError("it holds no numbers. Check that it is the right file.")
    for measure in (len, filled_length):
        if len(widths := Counter(measure(row) for _, row in used)) == 1:
            return next(iter(widths))
    usual = widths.most_common(1)[0][0]
    odd, row = next((line, row) for line, row in used if filled_length(row) != usual)
    other = next(line for line, row in used if filled_length(row) == usual)
    raise odd.complaint(
        f"has {filled_length(row)} values, and line {other.number} has {usual}. Give every row "
        "the same number, with NaN for no data, and start any other line with #."
    )


def is_axis_row(row: list[str]) -> bool:
    """True of a label such as y\\x, followed by evenly spaced positions."""
    positions = np.array([number(cell) for cell in row[1:]], dtype=float)
    return _step(positions) is not None and re.search(r"\d", row[0]) is None


def without_labels(
    values: Array, edges: Edges, names: list[str], warn: Callable[[str], None]
) -> Array:
    """Drop a first row and a first column that number or place the others."""
    if values.shape[1] < 2:
        return values
    if names and resembles_number(names[-1]) and is_axis_row(names):
        if _step(values[:, 0]) is None:
            raise InputError(
                f"the row above the numbers starts with {names[0]!r}, which is not a number. "
                "Correct it, or start the line with # if it names the columns."
            )
        return values[:, 1:]
    if len(values) > 2 and not edges.row[0]:
        numbered = _counts(edges.row[1:]) and _counts(edges.column[1:])
        if numbered or (_is_axis(values[:, 1:]) and _is_axis(values[1:].T)):
            return values[1:, 1:]
    column = edges.column
    if len(values) > 1 and _numbers_the_rest(edges.row, values, "row", warn):
        values, column = values[1:], column[1:]
    named = len(names) >= values.shape[1] and _INDEX_NAME.fullmatch(names[0])
    if (named and _counts(column)) or _numbers_the_rest(column, values.T, "column", warn):
        values = values[:, 1:]
    return values


def _numbers_the_rest(
    written: list[str], values: Array, what: str, warn: Callable[[str], None]
) -> bool:
    """Whether the first row of `values`, which was written so, is only 0, 1, 2 and so on."""
    if not (_counts(written) and _is_axis(values)):
        return False
    rest = values[1:][np.isfinite(values[1:])]
    counting = f"the first {what} counts from {written[0]} to {written[-1]}"
    if np.any(rest % 1) or (len(values) == 2 and np.all((rest == 0) | (rest == 1))):
        warn(f"{counting}, and is skipped as numbering.")
        return True
    raise InputError(
        f"{counting}, so it may be numbering or data. "
        f"Delete it, or if it is data write its first value as {written[0]}.0."
    )


def _counts(written: list[str]) -> bool:
    return any(written == [str(i + start) for i in range(len(written))] for start in (0, 1))


def _is_axis(values: Array) -> bool:
    """Whether the first row rises evenly, and not because the whole surface is tilted."""
    step, next_step = _step(values[0]), _step(values[1])
    return step is not None and (next_step is None or abs(next_step - step) > 0.02 * abs(step))


def _step(values: Array) -> float | None:
    if len(values) < 3 or not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    return float(steps[0]) if steps[0] and np.allclose(steps, steps[0], 0.02, 0) else None
