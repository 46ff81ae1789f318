"""From a window with holes and perhaps no piston to the coefficients of a basis."""

from __future__ import annotations

import math

import numpy as np

from facesheet._contract.errors import FrameError
from facesheet._contract.types import Array, Indices, Mask, read_only
from facesheet._plugins.part import Part

# Deeper in a hole than this, nothing is known of the error, so it takes the mean.
_FILL_REACH_PX = 4


class Projection:
    """Pixels outside `valid` are zero in every map, so that they weigh nothing.

    A valid pixel that one frame lacks is filled from its neighbours instead, since a zero there
    would look like an error as large as the surface.
    """

    def __init__(self, basis: Part, valid: Mask, sees_piston: bool) -> None:
        self.basis, self.valid, self.sees_piston = basis, valid, sees_piston
        self.modes = len(basis.get("labels"))
        self.pixels = int(valid.sum())
        self._invalid = None if self.pixels == valid.size else ~valid
        self._piston = None if sees_piston else self._project(valid.astype(float))

    def coefficients(self, surface: Array, target: Array | None = None) -> Array:
        """With a `target`, holes are filled in the error, which is smoother than the surface."""
        if self._invalid is not None:
            surface = surface.copy()
            np.copyto(surface, 0.0, where=self._invalid)
        total = float(np.einsum("ij->", surface))  # quicker than sum(), and silent about NaN
        if not math.isfinite(total):
            surface = self._filled(surface, target)
            total = float(surface.sum())
        coefficients = self._project(surface)
        if self._piston is not None:
            coefficients -= total / self.pixels * self._piston
        return coefficients

    def synthesize(self, coefficients: Array) -> Array:
        surface = np.array(self.basis.call("synthesize", read_only(coefficients)), dtype=float)
        if surface.shape != self.valid.shape:
            raise self.basis.breach(
                f"synthesize() gave the shape {surface.shape}, not the window's {self.valid.shape}."
            )
        return surface

    def _project(self, surface: Array) -> Array:
        coefficients = np.array(self.basis.call("project", read_only(surface)), dtype=float)
        if coefficients.shape != (self.modes,) or not np.isfinite(coefficients).all():
            raise self.basis.breach(
                f"project() must give {self.modes} finite numbers, one for each label; it gave "
                f"the shape {coefficients.shape}, with {np.isfinite(coefficients).sum()} finite."
            )
        return coefficients

    def _filled(self, surface: Array, target: Array | None) -> Array:
        known = np.isfinite(surface) & self.valid
        holes = np.flatnonzero(known ^ self.valid)
        if holes.size > self.pixels / 2:
            raise FrameError(
                f"the sensor has no data for {holes.size / self.pixels:.0%} of the window. "
                "Check the light, and that the window lies on the mirror."
            )
        guide = np.zeros(surface.shape) if target is None else target
        reach = max(surface.shape) if target is None else _FILL_REACH_PX
        filled = surface.copy()
        filled.flat[holes] = guide.flat[holes] + _nearby_mean(surface, guide, known, holes, reach)
        return filled


def _nearby_mean(surface: Array, guide: Array, known: Mask, holes: Indices, reach: int) -> Array:
    """For each hole, the mean of surface − guide at the nearest known pixels in line with it."""
    height, width = surface.shape
    values, pending, distance = np.empty(holes.size), np.arange(holes.size), 1
    while pending.size and distance <= reach:
        row, column = np.divmod(holes[pending], width)
        rows = np.clip(row + distance * np.array([[-1], [1], [0], [0]]), 0, height - 1)
        columns = np.clip(column + distance * np.array([[0], [0], [-1], [1]]), 0, width - 1)
        around = rows * width + columns
        usable = known.take(around)
        count = usable.sum(0)
        total = np.where(usable, surface.take(around) - guide.take(around), 0.0).sum(0)
        values[pending] = total / np.maximum(count, 1)
        pending, distance = pending[count == 0], 2 * distance
    if pending.size:
        values[pending] = np.mean(surface[known] - guide[known])
    return values
