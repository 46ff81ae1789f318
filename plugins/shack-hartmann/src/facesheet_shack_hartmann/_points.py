"""A position is the complex number column + 1j * row."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

Points = NDArray[np.complex128]
Indices = NDArray[np.intp]
Floats = NDArray[np.float32]
Counts = NDArray[Any]
"""A camera's frame in its own type: finite, and contiguous."""


def as_counts(frame: NDArray[Any]) -> Counts:
    """With the background in place of pixels that have no value."""
    if frame.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
        frame = np.where(finite, frame, np.median(frame[finite]) if finite.any() else 0.0)
    return np.ascontiguousarray(frame)


def pairs_within(points: Points, distance: float) -> tuple[Indices, Indices]:
    tree = cKDTree(np.column_stack([points.real, points.imag]), balanced_tree=False)
    first, second = tree.query_pairs(distance, output_type="ndarray").T
    return first, second
