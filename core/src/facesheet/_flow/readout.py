"""The coefficients that people are shown.

The loop projects maps that are zero where the pupil is dark. That is right for control, but it
is not the surface's own coefficients: behind a central hole, 100 nm of defocus projects to 68.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from facesheet._contract.types import Array
from facesheet._flow.projection import Projection

_MOST_DENSE_MODES = 700
_ROUNDS = 5
_LEAST_RIDGE = 1e-10
_STANDS_OUT = 4  # times the noise, in energy
_STEPS_A_ROUND = 12
# A shape that shows less than this share of its energy is left out, unless a mode stands out.
_FAINT = 0.01


class Readout:
    """The coefficients whose sum is nearest to a surface on the pixels that have data.

    Some sums of modes lie almost wholly in the dark, so that plain least squares would fill
    them with noise. Of the fits that are about equally good, this takes that of fewest modes.
    """

    def __init__(self, projection: Projection) -> None:
        self._projection, self.valid = projection, projection.valid
        self._support = projection.support
        self.needed = not np.array_equal(projection.valid, self._support)
        """On a full pupil, the projection is the answer already."""

    def of_target(self, target: Array) -> Array:
        """A target that goes on into the dark says itself what lies there."""
        known = np.where(np.isfinite(target), target, 0.0)
        if not self.needed:
            return self._projection.coefficients(known)
        return self._counted(self._fit(known, self._projection.project(known)))

    def of_surface(self, surface: Array) -> Array:
        """Of a map that is finite on every valid pixel."""
        if self.needed:
            return self._counted(self._fit(surface))
        return self._projection.coefficients(surface)

    def of_error(self, error: Array) -> Array:
        return self.of_surface(self._projection.filled(error, np.zeros(error.shape)))

    def surface(self, projected: Array) -> Array:
        """The map behind coefficients of the loop's own kind; NaN where there is no data."""
        if self.needed:
            projected = self._solve(np.full(len(projected), _FAINT**2), projected)
        return np.where(self.valid, self._projection.synthesize(projected), np.nan)

    def _fit(self, surface: Array, start: Array | None = None) -> Array:
        """Reweighted ridge regression: a mode is held back less, the more it exceeds the noise."""
        lit = np.where(self.valid, surface, 0.0)
        projected = self._projection.project(lit)
        modes, size = len(projected), float(projected @ projected)
        if not size:
            return projected
        # What the modes cannot fit is the measure of what each has wrongly taken up.
        energy = float(np.vdot(lit, lit)) / np.count_nonzero(self._support)
        plain = self._solve(np.full(modes, _LEAST_RIDGE), projected)
        noise = max((energy - float(plain @ projected)) / modes, _LEAST_RIDGE * size)
        expected = self._expected(projected, noise) if start is None else start**2
        for _ in range(_ROUNDS):
            fitted = self._solve(noise / (expected + noise / _FAINT), projected)
            expected = fitted**2
        return fitted + self._solve(np.full(modes, _FAINT), projected - self._shown(fitted))

    def _expected(self, projected: Array, noise: float) -> Array:
        """A first guess at each coefficient's square: bases begin with their smoothest modes."""
        modes = len(projected)
        expected: Array = projected @ projected / np.arange(1.0, modes + 1) ** 2
        if self._gram is not None:  # and it ends with the last mode that adds to those before it
            triangle = np.linalg.cholesky(self._gram + _LEAST_RIDGE * np.eye(modes))
            gains = solve_triangular(triangle, projected, lower=True) ** 2
            last = np.flatnonzero(gains > _STANDS_OUT * noise).max(initial=0)
            expected[: last + 1], expected[last + 1 :] = expected[0] / (last + 1), 0.0
        return expected

    def _shown(self, coefficients: Array) -> Array:
        """What the loop's projection makes of a sum of modes."""
        if self._gram is not None:
            return self._gram @ coefficients
        return self._through_the_pupil(coefficients)

    def _through_the_pupil(self, coefficients: Array) -> Array:
        return self._projection.project(self._projection.synthesize(coefficients) * self.valid)

    @cached_property
    def _gram(self) -> Array | None:
        modes = self._projection.modes
        if modes > _MOST_DENSE_MODES:
            return None
        return np.array([self._through_the_pupil(mode) for mode in np.eye(modes)])

    def _solve(self, ridge: Array, residual: Array) -> Array:
        if self._gram is not None:
            return np.asarray(np.linalg.solve(self._gram + np.diag(ridge), residual), dtype=float)
        # Conjugate gradients, scaled so that they try the modes that stand out first.
        scale = 1 / ridge
        step, direction, before = np.zeros_like(residual), np.zeros_like(residual), 1.0
        enough = 1e-20 * float(residual @ (scale * residual))
        for _ in range(_STEPS_A_ROUND):
            if (size := float(residual @ (scale * residual))) <= enough:
                break
            direction = scale * residual + size / before * direction
            image = self._through_the_pupil(direction) + ridge * direction
            length, before = size / float(direction @ image), size
            step, residual = step + length * direction, residual - length * image
        return step

    def _counted(self, coefficients: Array) -> Array:
        """Without the free shapes, as on a full pupil."""
        free = self._free_on_a_full_pupil
        counted: Array = coefficients - (free @ coefficients) @ free
        return counted

    @cached_property
    def _free_on_a_full_pupil(self) -> Array:
        names = self._projection.free.names
        return Projection(self._projection.basis, self._support, True, names).ignored
