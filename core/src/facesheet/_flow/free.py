"""Shapes that do not count: piston that the sensor cannot see, and those of `target.ignore`."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from facesheet._contract.types import Array, Mask

SHAPES = ("piston", "tilt", "tilt", "defocus")


class FreeShapes:
    """`maps` are zero outside `valid`, and orthonormal under the mean over it.

    Each is also orthogonal to the lower ones, free or not, as Zernike's are: tilt turns about
    the middle of the pupil, and takes no piston with it.
    """

    def __init__(self, free: Collection[str], valid: Mask) -> None:
        self.names: list[str] = []
        """One for each map, so "tilt" comes twice."""
        needed = max((place + 1 for place, name in enumerate(SHAPES) if name in free), default=0)
        y, x = np.argwhere(valid).T / max(valid.shape)
        lower: list[Array] = []
        rows = []
        for name, shape in zip(SHAPES[:needed], (1 + 0 * x, x, y, x * x + y * y), strict=False):
            for other in lower:
                shape = shape - other * (other @ shape) / shape.size
            if (size := math.sqrt(shape @ shape / shape.size)) > 1e-9:  # a line has one tilt
                lower.append(shape / size)
                if name in free:
                    self.names.append(name)
                    rows.append(lower[-1])
        self.maps: Array = np.zeros((len(rows), *valid.shape))
        for whole, row in zip(self.maps, rows, strict=True):
            whole[valid] = row

    def part(self, error: Array, region: tuple[slice, ...] = ()) -> Array | float:
        """The free shape that is nearest to the finite pixels of `error`, a map of `region`."""
        finite = np.isfinite(error)
        if not (self.names and finite.any()):
            return 0.0
        if self.names == ["piston"]:
            return float(error.mean() if finite.all() else error[finite].mean())
        maps = self.maps[(slice(None), *region)].reshape(len(self.maps), -1)
        seen = maps * finite.ravel()
        overlap = maps @ np.where(finite, error, 0.0).ravel()
        heights = np.linalg.lstsq(seen @ maps.T, overlap, rcond=1e-12)[0]
        nearest: Array = (heights @ maps).reshape(error.shape)
        return nearest
