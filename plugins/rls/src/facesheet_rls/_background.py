"""How much a frame differs from the one before by itself, whatever the cause."""

import math

import numpy as np

from facesheet import Array

MEMORY = 24  # frames
_MOST = 6.0  # times the usual, for one frame to count: a loop that runs away is no background
_QUIET, _QUIET_FRAMES = 0.01, 3  # of the usual, so many times in a row: a noisy spell is over
_ROUNDING = 1e-12  # µm²
_SHARES = np.ones(MEMORY) / np.arange(1, MEMORY + 1)[:, None]  # for the mean of so many frames


class Background:
    def __init__(self, guess: Array) -> None:
        self._squares = np.zeros((MEMORY, len(guess)))
        self.usual: Array = guess + _ROUNDING
        """The mean squared change in each mode."""
        self.total = float(self.usual.sum())
        self.forget()

    def forget(self) -> None:
        """The next change starts the mean afresh."""
        self._squares[:], self._count, self._quiet = 0.0, 0, 0

    def oddness(self, change: Array) -> float:
        """About 1 for a usual change."""
        return float(change.dot(change / self.usual)) / max(len(change), 1)

    def add(self, change: Array) -> None:
        self._quiet = self._quiet + 1 if self.oddness(change) < _QUIET else 0
        if self._quiet == _QUIET_FRAMES:
            self.forget()
        most = _MOST * self.usual if self._count else np.inf
        np.minimum(change**2, most, out=self._squares[self._count % MEMORY])
        self._count += 1
        frames = min(self._count, MEMORY)
        mean = _SHARES[frames - 1].dot(self._squares) + _ROUNDING
        # A few squares can be small by chance, so each mode borrows two from the typical one.
        self.usual = mean + 2 / frames * math.exp(np.log(mean).sum() / max(len(mean), 1))
        self.total = float(self.usual.sum())
