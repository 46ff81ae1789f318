"""Frames as the fits take them: whole maps, each with the drive that it shows."""

from __future__ import annotations

import attrs
import numpy as np
from scipy import ndimage

from facesheet import Array, Mask

_FILLINGS = 3


@attrs.frozen(eq=False)
class Frames:
    drives: Array
    """One row a frame, for the actuators that share a shape."""
    others: Array
    """One row a frame of what else moves the surface: a constant, and any other actuators."""
    maps: Array
    """In µm, less their mean; zero outside `valid`."""
    valid: Mask
    sees_piston: bool

    @classmethod
    def of(cls, drives: Array, maps: Array, shared: Mask, valid: Mask, sees_piston: bool) -> Frames:
        apart = ~shared & (np.ptp(drives, axis=0) > 0)
        drives = drives - drives.mean(axis=0)
        others = np.column_stack([np.ones(len(drives)), drives[:, apart] / drives[:, apart].std(0)])
        return cls(drives[:, shared], others, whole(maps, valid, sees_piston), valid, sees_piston)

    def __len__(self) -> int:
        return len(self.maps)

    def less_others(self, values: Array, weights: Array) -> Array:
        """Values, one row a frame, less what `others` explain of them when so weighted."""
        fitting = np.linalg.pinv(self.others * weights[:, None]) * weights
        left: Array = values - self.others @ (fitting @ values)
        return left

    def contrasts(self, weights: Array) -> Array:
        """Rows that mix the frames, as weighted, so that `others` cancel."""
        left, sizes, _ = np.linalg.svd(self.others * weights[:, None])
        mixes: Array = left[:, int((sizes > 1e-9 * sizes[0]).sum()) :].T * weights
        return mixes


def whole(maps: Array, valid: Mask, sees_piston: bool) -> Array:
    """The maps less their mean, with passing holes filled from the pixels around them."""
    stack = np.array(maps, dtype=float)
    known = np.isfinite(stack) & valid
    stack[~known] = 0.0
    holes = valid & ~known
    counted = known
    for _ in range(_FILLINGS if holes.any() else 1):  # holes bias the means that fill them
        stack -= counted * (stack.sum(axis=0) / np.maximum(counted.sum(axis=0), 1))
        if not sees_piston:
            pixels = np.maximum(counted.sum(axis=(1, 2), keepdims=True), 1)
            stack -= counted * (stack.sum(axis=(1, 2), keepdims=True) / pixels)
        for surface, seen, missing in zip(stack, known, holes, strict=True):
            if missing.any():
                surface[missing] = blurred(surface * seen, seen, 0.7)[missing]
        counted = known | holes
    return stack


def blurred(maps: Array, known: Mask, sigma: float) -> Array:
    """A Gaussian mean over the known pixels, which must be the only ones that are not zero."""
    share = ndimage.gaussian_filter(known.astype(float), sigma, mode="constant")
    sigmas = (0,) * (maps.ndim - 2) + (sigma, sigma)
    smooth: Array = ndimage.gaussian_filter(maps, sigmas, mode="constant") / np.maximum(share, 1e-9)
    return smooth


def binned(maps: Array, valid: Mask, size: int) -> tuple[Array, Mask]:
    """Means over squares of `size` pixels, and the squares that are mostly valid."""
    rows, columns = (np.arange(0, length, size) for length in valid.shape)

    def summed(values: Array) -> Array:
        return np.add.reduceat(np.add.reduceat(values, rows, axis=-2), columns, axis=-1)

    counts = summed(valid.astype(float))
    inside = counts > size**2 / 2
    return summed(maps) * inside / np.maximum(counts, 1), inside


def powers(points: Array, order: int) -> Array:
    """Polynomials up to this order, [point, polynomial], at points within ±1."""
    rows, columns = (np.polynomial.legendre.legvander(axis, order) for axis in points.T)
    pairs = [(total - k, k) for total in range(order + 1) for k in range(total + 1)]
    return np.column_stack([rows[:, i] * columns[:, j] for i, j in pairs])
