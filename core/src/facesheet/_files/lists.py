"""Tell a map from a list that has rows and columns too: of points, of coefficients, of a scan."""

from __future__ import annotations

import itertools

import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.types import Array

FOR_COEFFICIENTS = "A list of Zernike coefficients goes to target.terms_file."
_CURES = (
    f"Save the heights alone, one row of pixels a line. {FOR_COEFFICIENTS} "
    'If every value is a height, give no_data = "none" (--no-data none).'
)
_NARROW = 4
_MOST_INDICES = 8
_INDICES = "whole numbers, like indices"
_WIDEST_POINT = 12  # x, y, z, and whatever else a program knows of a point


def refuse_lists(values: Array) -> None:
    for lines, word in ((values.T, "column"), (values, "row")):
        count, length = lines.shape
        if 3 <= count <= _WIDEST_POINT and length >= 9 and _lists_a_grid(lines):
            raise InputError(
                f"it seems to list points as x, y, z, and a surface is a 2-D map. {_CURES}"
            )
        if length < 5:
            found = _indexed(lines) if word == "column" else None
        else:
            found = _leading(lines) or _leading(lines[::-1], last=True)
        if found:
            number, holds = found
            raise InputError(
                f"its {word} {number} holds {holds}, unlike the rest, so it is a list or a line "
                f"scan, and a surface is a 2-D map. {_CURES}"
            )
        is_long = length >= 4 * count and count <= _NARROW
        is_tall = length >= 10 * count and count <= _WIDEST_POINT and word == "column"
        if (is_long or is_tall) and _are_unlike(lines):
            raise InputError(
                f"its {count} {word}s of {length} values are unlike each other, so it is a list, "
                f"and a surface is a 2-D map. {_CURES}"
            )


def _lists_a_grid(lines: Array) -> bool:
    """Whether two of the lines name each cell of a grid, or of a pupil on it, once."""
    length = lines.shape[1]
    levels = [len(np.unique(line)) for line in lines]
    for i, j in itertools.combinations(range(len(lines)), 2):
        fills = min(levels[i], levels[j]) > 2 and length <= levels[i] * levels[j] <= 2 * length
        if fills and len(np.unique(lines[i] + 1j * lines[j])) == length:
            return True
    return False


def _indexed(columns: Array) -> tuple[int, str] | None:
    """Of a few rows: whether they are one or two indices and a coefficient."""
    if len(columns) > 3 or columns.shape[1] < 3 or not np.isfinite(columns).all():
        return None
    whole = ~np.any(columns % 1, axis=1)
    return (1, _INDICES) if whole[:-1].all() and not whole[-1] and columns[0].any() else None


def _leading(lines: Array, last: bool = False) -> tuple[int, str] | None:
    """The number and kind of the first line, if a few at this edge index the others."""
    kinds = list(itertools.takewhile(bool, map(_kind, lines[: _MOST_INDICES + 1])))
    rest = lines[len(kinds) :][:8]
    if not 0 < len(kinds) <= min(_MOST_INDICES, len(lines) - 1):
        return None
    if np.array_equal(lines[0], lines[1]):  # a tilted part of a map, since no list says it twice
        return None
    # A map's edge may be straight by chance, but then it is no further from its neighbour than
    # the other lines are from theirs.
    usual = max(map(_distance, rest, rest[1:]), default=0.0)
    if not _distance(lines[len(kinds) - 1], rest[0]) > 3 * usual:
        return None
    return len(lines) if last else 1, kinds[0]


def _kind(line: Array) -> str:
    if not np.isfinite(line).all():
        return ""
    steps = np.diff(line)
    if not np.any(line % 1) and len(np.unique(line)) > 2:
        return _INDICES
    return "evenly spaced positions" if steps[0] and np.allclose(steps, steps[0], 0.02, 0) else ""


def _are_unlike(lines: Array) -> bool:
    """Neighbouring lines of a map differ by less than they vary along their length."""
    pairs = itertools.pairwise(lines)
    return any(_spread(a - b) > 0.7 * max(_spread(a), _spread(b)) > 0 for a, b in pairs)


def _distance(first: Array, second: Array) -> float:
    difference = (first - second)[np.isfinite(first - second)]
    return float(np.sqrt(np.mean(difference**2))) if difference.size else np.inf


def _spread(line: Array) -> float:
    finite = line[np.isfinite(line)]
    return float(finite.std()) if finite.size else 0.0
