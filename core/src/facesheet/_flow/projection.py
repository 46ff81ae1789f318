"""From a window with holes and perhaps no piston to the coefficients of a basis."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

import numpy as np

from facesheet._contract.errors import FrameError
from facesheet._contract.threads import one_thread
from facesheet._contract.types import Array, Indices, Mask, read_only
from facesheet._flow.free import FreeShapes
from facesheet._plugins.part import Part

# Deeper in a hole than this, nothing is known of the error, so it takes the mean.
_FILL_REACH_PX = 4


class Projection:
    """Pixels outside `valid` are zero in every map, so that they weigh nothing.

    A valid pixel that one frame lacks is filled from its neighbours instead, since a zero there
    would look like an error as large as the surface.

    For a map with no holes it is linear: take out `free.maps`, project, and take out `ignored`.
    """

    def __init__(
        self, basis: Part, valid: Mask, sees_piston: bool, ignore: Collection[str] = ()
    ) -> None:
        self.basis, self.valid, self.sees_piston = basis, valid, sees_piston
        self.ignore = frozenset(ignore) - (set() if sees_piston else {"piston"})
        self.support: Mask = np.asarray(basis.get("support"), dtype=bool)
        self.modes = len(basis.get("labels"))
        self.pixels = int(valid.sum())
        self._invalid = None if self.pixels == valid.size else ~valid
        self.free = FreeShapes(self.ignore if sees_piston else self.ignore | {"piston"}, valid)
        self._free = np.reshape([self.project(shape) for shape in self.free.maps], (-1, self.modes))
        self.ignored = self._ignored()
        """Orthonormal rows: the coefficients of the shapes in `ignore`.

        A calibration is measured with these in it, so that it serves every target. Taking them
        out of its model, as out of each frame, is exact in any basis.
        """

    @property
    def rms_nm_per_um(self) -> float:
        """Coefficients are means over the support, and errors are means over the valid pixels."""
        return 1e3 * math.sqrt(np.count_nonzero(self.support) / self.pixels)

    def coefficients(self, surface: Array, target: Array | None = None) -> Array:
        """With a `target`, holes are filled in the error, which is smoother than the surface."""
        if self._invalid is not None:
            surface = surface.copy()
            np.copyto(surface, 0.0, where=self._invalid)
        total = float(np.einsum("ij->", surface))  # quicker than sum(), and silent about NaN
        if not math.isfinite(total):
            surface = self.filled(surface, target)
            total = float(surface.sum())
        coefficients = self.project(surface)
        if self.free.names == ["piston"]:
            coefficients -= total / self.pixels * self._free[0]
        elif self.free.names:
            coefficients -= np.tensordot(self.free.maps, surface) / self.pixels @ self._free
        return self.counted(coefficients)

    def weights(self) -> Iterator[Array]:
        """For each mode, the map whose product with a surface is its coefficient, not `counted`."""
        for mode in range(self.modes):
            shape = self.synthesize((np.arange(self.modes) == mode).astype(float))
            weights = np.where(self.valid, shape, 0.0) / np.count_nonzero(self.support)
            yield weights - np.tensordot(self._free[:, mode] / self.pixels, self.free.maps, 1)

    def counted(self, coefficients: Array) -> Array:
        """Coefficients, or columns of them, without the ignored shapes."""
        if not len(self.ignored):
            return coefficients
        counted: Array = coefficients - self.ignored.T @ (self.ignored @ coefficients)
        return counted

    def synthesize(self, coefficients: Array) -> Array:
        surface = np.array(self.basis.call("synthesize", read_only(coefficients)), dtype=float)
        if surface.shape != self.valid.shape:
            raise self.basis.breach(
                f"synthesize() gave the shape {surface.shape}, not the window's {self.valid.shape}."
            )
        return surface

    def project(self, surface: Array) -> Array:
        """The basis's own coefficients of a finite map."""
        with one_thread():  # on a busy machine, a pool takes 10 ms to wake for a 0.1 ms product
            coefficients = np.array(self.basis.call("project", read_only(surface)), dtype=float)
        if coefficients.shape != (self.modes,) or not np.isfinite(coefficients).all():
            raise self.basis.breach(
                f"project() must give {self.modes} finite numbers, one for each label; it gave "
                f"the shape {coefficients.shape}, with {np.isfinite(coefficients).sum()} finite."
            )
        return coefficients

    def filled(self, surface: Array, target: Array | None) -> Array:
        known = np.isfinite(surface) & self.valid
        holes = np.flatnonzero(known ^ self.valid)
        if holes.size > self.pixels / 2:
            raise FrameError(
                f"the sensor has no data for {holes.size / self.pixels:.0%} of the window. "
                "Check the light, and that the window lies on the mirror."
            )
        guide = np.zeros(surface.shape) if target is None else target
        if target is not None and holes.size and self.ignore - {"piston"}:  # it may be steep
            guide = guide + self.free.part(np.where(known, surface - guide, np.nan))
        reach = max(surface.shape) if target is None else _FILL_REACH_PX
        filled = surface.copy()
        filled.flat[holes] = guide.flat[holes] + _nearby_mean(surface, guide, known, holes, reach)
        return filled

    def _ignored(self) -> Array:
        names = self.free.names
        rows = self._free[[name in self.ignore and self._holds(name) for name in names]]
        if not len(rows):
            return rows
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        ignored: Array = directions[sizes > 1e-9]
        return ignored

    def _holds(self, name: str) -> bool:
        """Whether the modes make most of a shape. If not, its coefficients are another shape's."""
        shapes = FreeShapes([name], self.support).maps
        return all(np.sum(self.project(shape) ** 2) > 0.5 for shape in shapes)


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
