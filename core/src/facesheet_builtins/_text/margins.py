"""Tell a text table's values from what lies around them: empty cells, numbering and axes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from facesheet import Array, InputError, Mask
from facesheet_builtins._text.cells import Row, number, resembles_number, split
from facesheet_builtins._text.size import check_cells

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
    rows: list[Row], separator: str | None, names: list[str], warn: Callable[[str], None]
) -> tuple[Array, Edges]:
    """The rows as one array, less the empty cells that only pad it."""
    width = _common_width(rows)
    check_cells(len(rows) * width)
    filled = np.zeros((len(rows), width), bool)
    for index, row in enumerate(rows):
        filled[index, : len(row.filled)] = row.filled[:width]
    keep_row, keep_column = _with_data(filled, separator, warn)
    keep_row &= [len(row.filled) == width or bool(row.first) for row in rows]
    named = names[: filled_length(names)]
    if len(names) == width and all(named) and (named == names or is_axis_row(named)):
        keep_column[:] = np.arange(width) < len(named)
    kept, columns = np.flatnonzero(keep_row), np.flatnonzero(keep_column)
    top = split(rows[kept[0]].line, separator)
    left = [rows[i].first if filled[i, columns[0]] else "" for i in kept]
    if skipped := [rows[i].line.number for i in range(kept[0], kept[-1]) if not keep_row[i]]:
        warn(f"line {skipped[0]} is empty, and is skipped. Write NaN for no data.")
    values = np.empty((len(kept), len(columns)))
    for place, index in enumerate(kept.tolist()):
        values[place] = rows[index].values[columns]
    return values, Edges([top[i] for i in columns], left)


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


def _common_width(rows: list[Row]) -> int:
    used = [row for row in rows if row.first]
    if not used:
        raise InputError("it holds no numbers. Check that it is the right file.")
    for lengths in ([len(row.filled) for row in used], [row.filled_length for row in used]):
        if len(widths := Counter(lengths)) == 1:
            return lengths[0]
    usual = widths.most_common(1)[0][0]
    odd = next(row for row in used if row.filled_length != usual)
    other = next(row for row in used if row.filled_length == usual)
    raise odd.line.complaint(
        f"has {odd.filled_length} values, and line {other.line.number} has {usual}. Give every "
        "row the same number, with NaN for no data, and start any other line with #."
    )


def is_axis_row(row: list[str]) -> bool:
    """True of a label such as y\\x, followed by evenly spaced positions."""
    positions = np.array([number(cell) for cell in row[1:]], dtype=float)
    return len(row) > 1 and _step(positions) is not None and re.search(r"\d", row[0]) is None


def without_labels(
    values: Array, edges: Edges, names: list[str], warn: Callable[[str], None]
) -> Array:
    """Drop a first row and a first column that number or place the others."""
    if values.shape[1] < 2:
        return values
    names = names[: filled_length(names)]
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
