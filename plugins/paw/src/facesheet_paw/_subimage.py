"""Cut one of the four images out of a camera's frame, onto the grid that they share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from facesheet import Array

Image = NDArray[np.float32]
Shape = tuple[int, int]
Box = tuple[slice, slice]


def corners(shape: Shape) -> Array:
    """The (row, column) of a grid's four corner pixels."""
    bottom, right = shape[0] - 1, shape[1] - 1
    return np.array([[0, 0], [0, right], [bottom, 0], [bottom, right]], dtype=float)


def placed(placement: Array, points: Array) -> Array:
    """Where a 2 × 3 affine map puts these (row, column) points."""
    return np.asarray(points @ placement[:, :2].T + placement[:, 2])


class SubImage:
    """`placement` takes a pixel of a grid of `shape` to its place in the frame.

    Flips and quarter turns are views, and a shift is two blends. Only what is left of a rotation
    or a scale needs a general warp, which is slower.
    """

    def __init__(self, placement: Array, shape: Shape, frame_shape: Shape) -> None:
        self._shape, self._turned = shape, abs(placement[0, 1]) > abs(placement[0, 0])
        order = slice(None, None, -1 if self._turned else 1)
        self._upright = np.array(placement[order], dtype=float)
        self._steps = [1 if self._upright[axis, axis] > 0 else -1 for axis in (0, 1)]
        for axis, size in enumerate(list(frame_shape)[order]):
            if self._steps[axis] < 0:
                self._upright[axis] = [0, 0, size - 1] - self._upright[axis]
        self._upright[:, 2] = self._upright[:, 2].round(6)  # so that no sum rounds a fraction away
        self._only_shifted = np.array_equal(self._upright[:, :2], np.eye(2))
        self._fractions = [float(place % 1) * self._only_shifted for place in self._upright[:, 2]]
        self.weight = (1 - self._fractions[0]) * (1 - self._fractions[1])
        """What `resample` leaves to its caller to multiply by, which saves a pass a blend."""
        self._boxes: dict[range, Box] = {}
        self._warps: dict[range, _Warp] = {}

    def cut(self, frame: NDArray[Any]) -> Image:
        rows = range(self._shape[0])
        return self.resample(self.block(frame, rows), rows) * np.float32(self.weight)

    def block(self, frame: NDArray[Any], rows: range) -> Image:
        """A copy of the raw pixels behind these rows."""
        if rows not in self._boxes:
            ends = corners((len(rows), self._shape[1])) + np.array([rows.start, 0])
            reach = np.maximum(placed(self._upright, ends), 0)
            (top, left), (bottom, right) = reach.min(0), np.ceil(reach.max(0)) + 1
            self._boxes[rows] = np.s_[int(top) : int(bottom), int(left) : int(right)]
        view = (frame.T if self._turned else frame)[:: self._steps[0], :: self._steps[1]]
        return view[self._boxes[rows]].astype(np.float32, order="C")

    def resample(self, block: Image, rows: range) -> Image:
        """These rows from their `block`, which may itself be returned."""
        if self._only_shifted:
            for axis, fraction in enumerate(self._fractions):
                if fraction:
                    block = _blend(block, axis, fraction)
            return block
        if rows not in self._warps:
            y, x = np.ogrid[rows.start : rows.stop, : self._shape[1]]
            axes = zip(self._upright, self._boxes[rows], strict=True)
            down, across = (a * y + (b * x + c - span.start) for (a, b, c), span in axes)
            self._warps[rows] = _Warp(down, across, block.shape)
        return self._warps[rows].of(block)


class _Warp:
    """Bilinear interpolation at fixed places. Kept, they make it quicker than SciPy's."""

    def __init__(self, down: Array, across: Array, shape: tuple[int, ...]) -> None:
        row = np.clip(down, 0, shape[0] - 2).astype(np.intp)
        column = np.clip(across, 0, shape[1] - 2).astype(np.intp)
        self._pixels = row * shape[1] + column
        self._down, self._across = np.array([down - row, across - column], np.float32)

    def of(self, block: Image) -> Image:
        flat, width = block.ravel(), block.shape[1]
        a, b, c, d = (flat[by:].take(self._pixels, mode="clip") for by in (0, 1, width, width + 1))
        return _mixed(_mixed(a, b, self._across), _mixed(c, d, self._across), self._down)


def _mixed(first: Image, second: Image, fraction: Image) -> Image:
    second -= first
    second *= fraction
    second += first
    return second


def _blend(image: Image, axis: int, fraction: float) -> Image:
    """Over 1 − fraction. Along the flat array, which is three times quicker than row by row."""
    flat, stride = image.ravel(), 1 if axis else image.shape[1]
    whole = np.empty_like(image)
    blended = np.multiply(flat[stride:], fraction / (1 - fraction), out=whole.ravel()[:-stride])
    blended += flat[:-stride]
    return np.ascontiguousarray(whole[:, :-1] if axis else whole[:-1])
