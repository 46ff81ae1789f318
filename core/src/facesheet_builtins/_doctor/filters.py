"""Ways of looking at the difference of two maps, each blind to one kind of disturbance.

A blur takes out a pixel's noise. Vibration moves the surface as a plane, and air in ripples that
are mostly wider than an actuator's bump, so taking out the background leaves the bump.
"""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np
from scipy import ndimage

from facesheet import Array


@attrs.frozen
class Filter:
    blur_px: float
    background_px: float | None
    """The width of what is taken out: infinite for the plane alone, and None for nothing."""

    def __call__(self, heights: Array) -> Array:
        if self.background_px is not None:
            heights = heights - plane_of(heights)
            if math.isfinite(self.background_px):
                heights = heights - _blurred(heights, self.background_px, least_weight=1e-9)
        return _blurred(heights, self.blur_px, least_weight=0.5) if self.blur_px else heights


# From the most faithful to the least. The first few keep a tilt, and anything else that is wide.
FAITHFUL = [Filter(blur, None) for blur in (0.0, 1.0, 3.0)]
FILTERS = [
    *FAITHFUL,
    Filter(0.0, math.inf),
    Filter(3.0, math.inf),
    Filter(1.0, 9.0),
    Filter(0.0, 3.0),
]


def plane_of(heights: Array) -> Array:
    """The least-squares plane through the pixels that have data."""
    known = ~np.isnan(heights)
    y, x = (np.vander(np.linspace(-1, 1, size), 3, increasing=True) for size in heights.shape)
    down, across = np.array([0, 1, 0]), np.array([0, 0, 1])  # the powers in 1, y and x
    gram = (y.T @ known @ x)[down + down[:, None], across + across[:, None]]
    pull = (y.T @ np.where(known, heights, 0.0) @ x)[down, across]
    level, per_y, per_x = np.linalg.lstsq(gram, pull, rcond=1e-10)[0]
    plane: Array = level + per_y * y[:, 1:2] + per_x * x[:, 1]
    return plane


def middle(maps: list[Array]) -> Array:
    """The median of three maps, which one wild frame cannot spoil.

    That of three planes would have creases, so all are first given the middle one's.
    """
    planes = [np.zeros_like(maps[0]), *(plane_of(later - maps[0]) for later in maps[1:])]
    corners = np.array([plane[[0, 0, -1], [0, -1, 0]] for plane in planes])
    central = planes[int(np.abs(corners - corners[:, None]).sum(axis=(1, 2)).argmin())]
    a, b, c = (heights - plane + central for heights, plane in zip(maps, planes, strict=True))
    median: Array = np.fmax(np.fmin(a, b), np.fmin(np.fmax(a, b), c))
    return median


def _blurred(heights: Array, blur: float, least_weight: float) -> Array:
    known = ~np.isnan(heights)
    down, across = (_smoother(size, blur) for size in heights.shape)
    weight, total = (down @ a @ across for a in (known * 1.0, np.where(known, heights, 0.0)))
    return np.where(known, total / np.maximum(weight, least_weight), np.nan)


@functools.lru_cache(16)
def _smoother(size: int, blur: float) -> Array:
    """As a matrix, which at a map's size is quicker than a convolution."""
    matrix: Array = ndimage.gaussian_filter1d(np.eye(size), blur, mode="constant")
    return matrix
