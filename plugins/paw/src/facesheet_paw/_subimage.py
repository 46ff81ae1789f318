"""Cut one of the four images out of a camera's frame, onto the grid that they share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from facesheet import Array

Image = NDArray[np.float32]
Shape = tuple[int, int]
Place = tuple[float, float]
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
    or a scale needs a general warp, which is several times slower.
    """

    def __init__(self, placement: Array, shape: Shape, frame_shape: Shape) -> None:
        self._shape, self._turned = shape, abs(placement[0, 1]) > abs(placement[0, 0])
        order = slice(None, None, -1 if self._turned else 1)
        self._upright = np.array(placement[order], dtype=float)
        self._steps = [1 if self._upright[axis, axis] > 0 else -1 for axis in (0, 1)]
        for axis, size in enumerate(list(frame_shape)[order]):
            if self._steps[axis] < 0:
                self._upright[axis] = [0, 0, size - 1] - self._upright[axis]
        self._only_shifted = np.array_equal(self._upright[:, :2], np.eye(2))
        self._upright[:, 2] = self._upright[:, 2].round(6)  # so that no sum rounds a fraction away
        self._fractions = [float(place % 1) * self._only_shifted for place in self._upright[:, 2]]
        self.weight = (1 - self._fractions[0]) * (1 - self._fractions[1])
        """What `resample` leaves to its caller to multiply by, which saves a pass a blend."""
        self._reaches: dict[tuple[int, int], tuple[Box, Place]] = {}

    def cut(self, frame: NDArray[Any]) -> Image:
        whole = slice(0, self._shape[0])
        return self.resample(*self.block(frame, whole), whole) * np.float32(self.weight)

    def block(self, frame: NDArray[Any], rows: slice) -> tuple[Image, Place]:
        """A copy of the raw pixels behind these rows, and where in it the first row begins."""
        view = (frame.T if self._turned else frame)[:: self._steps[0], :: self._steps[1]]
        if (key := (rows.start, rows.stop)) not in self._reaches:
            self._reaches[key] = self._reach(rows)
        box, start = self._reaches[key]
        return view[box].astype(np.float32, order="C"), start

    def _reach(self, rows: slice) -> tuple[Box, Place]:
        band = (rows.stop - rows.start, self._shape[1])
        if self._only_shifted:
            first = low = self._upright[:, 2] + (rows.start, 0)
            high = low + band - 1
        else:
            reach = placed(self._upright, corners(band) + np.array([rows.start, 0]))
            first, low, high = reach[0], np.maximum(reach.min(0), 0), reach.max(0)
        (top, left), (bottom, right) = low.astype(int), np.ceil(high).astype(int) + 1
        return np.s_[top:bottom, left:right], (float(first[0] - top), float(first[1] - left))

    def resample(self, image: Image, start: Place, rows: slice) -> Image:
        """These rows from their `block`, which may itself be returned."""
        if not self._only_shifted:
            band = (rows.stop - rows.start, self._shape[1])
            warped: Image = ndimage.affine_transform(
                image, self._upright[:, :2], start, band, order=1, mode="nearest"
            )
            return warped
        for axis, fraction in enumerate(self._fractions):
            if fraction:
                image = _blend(image, axis, fraction)
        return image


def _blend(image: Image, axis: int, fraction: float) -> Image:
    """Over 1 − fraction. Along the flat array, which is three times quicker than row by row."""
    flat, stride = image.ravel(), 1 if axis else image.shape[1]
    whole = np.empty_like(image)
    blended = np.multiply(flat[stride:], fraction / (1 - fraction), out=whole.ravel()[:-stride])
    blended += flat[:-stride]
    return np.ascontiguousarray(whole[:, :-1] if axis else whole[:-1])
