"""Predict the disturbance in each mode, by rivals that are weighed by their record.

The rivals are running means and an autoregression. All heights are counted from the latest
frame, so only changes come in, and the mirror's own moves never do.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from facesheet import Array

_MEAN_GAINS = np.array([[1.0], [0.6], [0.3], [0.12], [0.04], [0.01]])
_LAGS = 5  # with a slow mean, enough for two hums and a drift in one mode
_SWITCH = 2e-3  # the chance in a frame that another rival becomes the best
_WANDER = 1e-5  # the variance that a tap gains in a frame
_MEMORY = 20  # frames, for the variance of the error


class _Made(NamedTuple):
    """A forecast, from the frame that stood at `level`."""

    level: Array
    inputs: Array
    rivals: Array
    ahead: Array


class Forecast:
    def __init__(self, modes: int, horizon: int) -> None:
        self._horizon, self._frames = horizon, 0
        self._lags = np.zeros((_LAGS + 1, modes))  # and last the slow mean
        self._means = np.zeros((len(_MEAN_GAINS) + 1, modes))  # and last the autoregression
        self._kept = np.zeros((len(self._means), 1))
        self._level = self.ahead = np.zeros(modes)
        """`ahead` is the change expected from the latest frame to the one `horizon` later."""
        self._made: deque[_Made] = deque(maxlen=horizon)
        self._prior = np.eye(len(self._lags))[:, :, None]
        self.forget()
        self._weights[:] = 1 / len(self._weights)

    def forget(self) -> None:
        """The room has changed, and no record counts. The slow means lead: they amplify least."""
        lead = np.vstack([_MEAN_GAINS**-0.5, [1.0]])
        self._weights: Array = lead / lead.sum() * np.ones(len(self._level))
        self._taps, self._variance = np.zeros_like(self._lags), np.full(len(self._level), np.inf)
        self._covariance = self._prior * np.ones(len(self._level))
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
        unlikely = (1 + (came - made.rivals) ** 2 / (7 * variance)) ** 2
        weights = self._weights / unlikely**2
        self._weights = weights * ((1 - _SWITCH) / weights.sum(0)) + _SWITCH / len(weights)
        # A Kalman filter on the taps. Its covariance relaxes to the prior, and cannot wind up.
        spread = np.einsum("ijk,jk->ik", self._covariance, made.inputs)
        gain = spread / (variance + _each(spread, made.inputs))
        self._taps += gain * (came - _each(self._taps, made.inputs))
        self._covariance -= gain[:, None] * spread
        self._covariance *= 1 - _WANDER
        self._covariance += _WANDER * self._prior

    def _advance(self, change: Array) -> None:
        self._frames += 1
        if self._frames <= 1 / _MEAN_GAINS[-1, 0]:  # each mean is a plain one at first
            self._kept[:-1] = 1 - np.maximum(_MEAN_GAINS, 1 / self._frames)
        means, lags = (self._means - change) * self._kept, np.empty_like(self._lags)
        lags[0], lags[1:-1], lags[-1] = -change, self._lags[:-2] - change, means[-3]
        means[-1] = _each(self._taps, lags)
        self._means, self._lags, self._level = means, lags, self._level + change
        self.ahead = _each(self._weights, means)
        self._made.append(_Made(self._level, lags, means, self.ahead))


def _each(first: Array, second: Array) -> Array:
    """A dot product for each mode."""
    products: Array = np.add.reduce(first * second)
    return products
