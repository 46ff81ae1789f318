"""Make long series and large maps small enough to draw."""

from __future__ import annotations

import math

import numpy as np

from facesheet import Array


def extremes(x: Array, y: Array, bins: int) -> tuple[Array, Array]:
    """The ends of a series, and the least and greatest point in each of equal steps of x.

    Unlike every nth point, these keep a glitch of a single frame.
    """
    if len(x) <= 2 * bins + 2:
        return x, y
    step = np.minimum((x - x[0]) * (bins / (x[-1] - x[0])), bins - 1).astype(int)
    starts = np.flatnonzero(np.diff(step, prepend=-1))
    least, greatest = (np.lexsort((values, step))[starts] for values in (y, -y))  # NaN sorts last
    kept = np.unique(np.concatenate([[0, len(x) - 1], least, greatest]))
    return x[kept], y[kept]


def sampled(maps: Array, most_px: int) -> Array:
    """Every nth pixel of a map, or of a stack of maps, to at most so many a side."""
    rows, columns = maps.shape[-2:]
    stride = math.ceil(max(rows, columns) / most_px)
    return maps[..., min(stride, rows) // 2 :: stride, min(stride, columns) // 2 :: stride]
