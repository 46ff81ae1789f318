"""Predict the disturbance in each mode, by rivals that are weighed by their record.

The rivals are running means and an autoregression. All heights are counted from the latest
frame, so only changes come in, and the mirror's own moves never do.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from facesheet import Array

_MEAN_GAINS = np.array([1.0, 0.6, 0.3, 0.12, 0.04, 0.01])
_LAGS = 5  # with a slow mean, enough for two hums and a drift in one mode
_SWITCH = 2e-3  # the chance in a frame that another rival becomes the best
_WANDER = 1e-5  # the variance that a tap gains in a frame
_MEMORY = 20  # frames, for the variance of the error
# The past of a mode, in rows: the lags and a slow mean, which feed the autoregression; the rivals,
# with the autoregression last; and the latest frame, which is zero.
_INPUTS, _RIVALS = slice(0, _LAGS + 1), slice(_LAGS + 1, -1)
_MEANS = _LAGS + 1 + np.arange(len(_MEAN_GAINS))
_AGEING = np.zeros((_MEANS[-1] + 3,) * 2)
_AGEING[range(_LAGS), range(-1, _LAGS - 1)] = 1
_ONES = np.ones(len(_AGEING))


class _Made(NamedTuple):
    """A forecast, from the frame that stood at `level`."""

    level: Array
    inputs: Array
    rivals: Array
    ahead: Array


class Forecast:
    def __init__(self, modes: int, horizon: int) -> None:
        self._horizon, self._frames = horizon, 0
        self._past = np.zeros((len(_AGEING), modes))
        self._ageing = _AGEING.copy()
        self._level = self.ahead = np.zeros(modes)
        """`ahead` is the change expected from the latest frame to the one `horizon` later."""
        self._made: deque[_Made] = deque(maxlen=horizon)
        self.forget()
        self._weights[:] = 1 / len(self._weights)

    def forget(self) -> None:
        """The room has changed, and no record counts. The slow means lead: they amplify least."""
        lead, ones = np.append(_MEAN_GAINS**-0.5, 1.0), np.ones(len(self._level))
        self._weights: Array = np.outer(lead / lead.sum(), ones)
        self._taps, self._variance = np.zeros_like(self._past[_INPUTS]), np.inf * ones
        self._covariance = np.eye(_LAGS + 1)[:, :, None] * ones
        self._diagonal = np.einsum("iik->ik", self._covariance)
        self._due: tuple[_Made, Array] | None = None
        self._made.clear()

    def push(self, change: Array) -> None:
        due = self._made[0] if len(self._made) == self._horizon else None
        self._advance(change)
        self._due = None if due is None else (due, self._level - due.level)

    def coast(self) -> Array:
        """Pass a frame with the change that was foreseen for it, and return that."""
        change = np.zeros_like(self._level)
        if len(self._made) == self._horizon:
            change = self._made[0].level + self._made[0].ahead - self._level
        self._advance(change)
        return change

    def learn(self, background: Array) -> None:
        """From the forecast that the last push has put to the test."""
        if self._due is None:
            return
        (made, came), self._due = self._due, None
        variance = np.minimum(self._variance, 2 * self._horizon**2 * background)
        self._variance = variance = variance + ((came - made.ahead) ** 2 - variance) / _MEMORY
        # Bayes' rule with Student's t of 7 degrees, so that no one frame decides.
        unlikely = ((came - made.rivals) ** 2 / variance + 7) ** 2
        weights = self._weights / unlikely**2
        self._weights = weights * ((1 - _SWITCH) / _added(weights)) + _SWITCH / len(weights)
        # A Kalman filter on the taps. Its covariance relaxes to the prior, and cannot wind up.
        spread = np.einsum("ijk,jk->ik", self._covariance, made.inputs)
        gain = spread / (variance + _added(spread * made.inputs))
        self._taps += gain * (came - _added(self._taps * made.inputs))
        self._covariance -= gain[:, None] * spread
        self._covariance *= 1 - _WANDER
        self._diagonal += _WANDER

    def _advance(self, change: Array) -> None:
        self._frames += 1
        if self._frames <= 1 / _MEAN_GAINS[-1]:  # each mean is a plain one at first
            self._ageing[_MEANS, _MEANS] = 1 - np.maximum(_MEAN_GAINS, 1 / self._frames)
            self._ageing[_LAGS] = self._ageing[_MEANS[-2]]
        self._past = past = self._ageing.dot(self._past - change)
        inputs, rivals = past[_INPUTS], past[_RIVALS]
        rivals[-1] = _added(self._taps * inputs)
        self._level, self.ahead = self._level + change, _added(self._weights * rivals)
        self._made.append(_Made(self._level, inputs, rivals, self.ahead))


def _added(rows: Array) -> Array:
    total: Array = _ONES[: len(rows)].dot(rows)  # several times quicker than `sum`
    return total
