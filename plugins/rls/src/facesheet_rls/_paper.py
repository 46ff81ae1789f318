"""The paper's estimator of a = Q g.

Its covariance starts as p ⊗ I and stays so, and with only the small p this is the same update:

    k = p g / (λ + gᵀ p g)      Q ← Q + (a − Q g) kᵀ      p ← (p − k gᵀ p) / λ
"""

import numpy as np

import facesheet
from facesheet import Array

# Beyond this, rounding in p reaches the fourth digit of the gain, and grows from there.
_WOUND_UP = 1e12
_REFRESH_EVERY = 100
_CHUNK_VALUES = 100_000


class PaperEstimator:
    needs_offset = False
    keeps_exponent = True

    def __init__(self, forgetting: float, covariance: float) -> None:
        self._forgetting, self._covariance = forgetting, covariance

    def start(self, model: facesheet.Model, limits: facesheet.DriveLimits) -> None:
        drive, weights = model.drive.copy(), model.offset_weights
        if weights is None:
            weights = drive / max(float(drive @ drive), 1e-12)
        self._transposed = np.array(model.influence.T, order="C")
        # The paper has no offset, so the resting shape is folded into Q.
        self._add_outer(weights, model.response - drive @ self._transposed)
        self._gram = self._transposed @ self._transposed.T
        self._p = self._covariance * np.eye(len(drive))
        self._drive, self._measured = drive, drive @ self._transposed
        self._revision: Array | None = None
        self._model_error, self._frames = 0.0, 0

    def update(self, drive: Array, measured: Array) -> None:
        spread = self._p @ drive
        if not (self._p.trace() < _WOUND_UP and drive @ spread >= 0):
            raise facesheet.ControlError(
                f"the paper's rule has wound up after {self._frames} frames: with a settled "
                f"command, forgetting has inflated its covariance to a trace of "
                f'{self._p.trace():.1e}. To hold a shape, use estimator.rule = "tuned".'
            )
        gain = spread / (self._forgetting + drive @ spread)
        self._p = (self._p - np.outer(gain, drive @ self._p)) / self._forgetting
        error = measured - drive @ self._transposed
        size = float(error @ error)
        overlap = self._transposed @ error
        self._add_outer(gain, error)
        self._frames += 1
        if self._frames % _REFRESH_EVERY:
            half = np.outer(overlap + size / 2 * gain, gain)
            self._gram = self._gram + half + half.T
        else:
            self._gram = self._transposed @ self._transposed.T
        self._revision = (overlap + size * gain) * (gain @ drive)
        self._drive, self._measured, self._model_error = drive.copy(), measured.copy(), size**0.5

    def estimate(self, target: Array) -> facesheet.Estimate:
        error = target - self._measured
        return facesheet.Estimate(
            self._drive,
            self._gram,
            self._transposed @ error,
            float(error @ error),
            revision=self._revision,
            model_error=self._model_error,
        )

    def model(self) -> facesheet.Model:
        response = self._drive @ self._transposed
        return facesheet.Model(self._transposed.copy().T, self._drive, response)

    def _add_outer(self, gain: Array, error: Array) -> None:
        """Q += error gainᵀ, in pieces that stay in the cache."""
        rows = max(_CHUNK_VALUES // len(error), 1)
        for start in range(0, len(gain), rows):
            self._transposed[start : start + rows] += gain[start : start + rows, None] * error
