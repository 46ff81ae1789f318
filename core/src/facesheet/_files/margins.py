"""Tell a text table's values from what lies around them: empty cells, numbering and axes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.types import Array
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
    warn: Callable[[str], None],
) -> tuple[Array, Edges]:
    """The rows as one array, less the empty cells that only pad it."""
    width = _common_width(lines, rows)
    values, filled = np.full((len(rows), width), np.nan), np.zeros((len(rows), width), bool)
    for index, row in enumerate(rows):
        values[index, : len(row)] = numbers[index][:width]
        filled[index, : len(row)] = list(map(bool, row[:width]))
    keep_row, keep_column = filled.any(axis=1), filled.any(axis=0)
    first, last = np.flatnonzero(keep_column)[[0, -1]]
    # Where empty cells stand for missing data, whole rows and columns of them do as well.
    has_holes = not filled[keep_row][:, keep_column].ravel()[1:].all()
    framed = first > 0 and last < width - 1 and not keep_row[0] and not keep_row[-1]
    if has_holes or framed:
        keep_row |= [len(row) == width for row in rows]
        keep_column[:] = True
        if width - 1 - last == first + 1:
            keep_column[-1] = False
            warn("the empty cell at the end of every line is taken for a trailing separator.")
    else:
        if separator != "\t":
            keep_column[first:last] = True
        for index in range(np.flatnonzero(keep_row)[-1]):
            if not keep_row[index]:
                warn(f"line {lines[index].number} is empty and skipped. Write NaN for no data.")
                break
        if first:
            warn("the empty first column is skipped. Write NaN for no data.")
    kept, columns = np.flatnonzero(keep_row), np.flatnonzero(keep_column)
    top = rows[kept[0]]
    edges = Edges([top[i] for i in columns], [rows[i][columns[0]] for i in kept])
    return values[np.ix_(kept, columns)], edges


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
