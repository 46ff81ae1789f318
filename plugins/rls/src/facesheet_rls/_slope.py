"""The mirror's local slope Q, learned from differences between frames.

    Q = Q₀ D + (ΔA − Q₀ D S) Kᵀ

Q₀ is the calibration, and D holds one gain for each actuator. The columns of S and ΔA are the
latest steps and what they did, and K is the gain that recursive least squares reaches on them.
Nonlinearity, a change of gain and a failed actuator are all mostly changes of D, and one frame
has enough equations for the whole of D, so D is fitted first.

Q is never formed. A frame's change is multiplied once by the rows [Q₀ ΔA]ᵀ, which gives its
"overlaps", and all else is algebra the size of the command. Nothing accumulates, so nothing
can wind up.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet import Array

_MEMORY = 16  # steps
_CHUNK_VALUES = 2_000_000
_CACHED_ROWS = 48
_OWN_VARIANCE = 0.1  # of one actuator's change of gain about the common change
_UNEXPLAINED = 0.5  # the share of a step's effect that gains are not asked to explain
_MOST_SHRINK, _MOST_GROWTH = 0.3, 4.0  # of a gain in one frame
_GAIN_RANGE = 0.01, 100.0
_LOCAL_DRIVE = 0.15  # a step made this far away counts half
_FAINT = 1e-3  # of a well-seen actuator's squared strength


class Slope:
    def __init__(self, model: facesheet.Model) -> None:
        modes, count = model.influence.shape
        self._count: int = count
        # Single precision halves the one pass through memory, and errs far below any noise.
        self._rows = np.zeros((count + _MEMORY, modes), np.float32)
        self._rows[:count] = model.influence.T
        self._first_gram = np.zeros((count, count))
        for columns in self._chunks():
            part = self._rows[:count, columns].astype(float)
            self._first_gram += part @ part.T
        self._recent_products = np.zeros((_MEMORY, count + _MEMORY))  # of ΔA with every row

        self.strength: Array = np.sqrt(self._first_gram.diagonal())
        self.usual_strength = float(np.percentile(self.strength, 90)) or 1.0
        self.well_seen = self.strength > 0.3 * self.usual_strength
        self._first_uncertainty = model.uncertainty
        faint = _FAINT * self.usual_strength**2
        self._inverse = np.linalg.inv(self._first_gram + faint * np.eye(count))
        self.visibility: Array = 1 - faint * self._inverse.diagonal()
        """How much of each actuator's own move `in_drives` gives back."""

        self.gains, self.usual_gain = np.ones(count), 1.0
        self.working = np.ones(count, bool)
        self._steps, self._places = np.zeros((_MEMORY, count)), np.zeros((_MEMORY, count))
        self._noises, self._remembered = np.ones(_MEMORY), 0
        self._scale = self.gains.copy()  # D
        self._mix = np.zeros((_MEMORY, count))  # Kᵀ
        self._scaled_steps = np.zeros((_MEMORY, count))  # (D S)ᵀ
        self.gram = self._first_gram

    @property
    def uncertainty(self) -> float:
        return self._first_uncertainty * self.usual_gain

    def overlaps(self, vector: NDArray[np.float32]) -> Array:
        result: Array = (self._rows @ vector).astype(float)
        return result

    def predict(self, step: Array) -> tuple[Array, Array]:
        """Q step, as weights on the rows and as overlaps."""
        count, recent = self._count, self._recent_products
        recalled = self._mix @ step
        first = self._scale * step - recalled @ self._scaled_steps
        weights = np.concatenate([first, recalled])
        along_first = self._first_gram @ first + recalled @ recent[:, :count]
        return weights, np.concatenate([along_first, recent @ weights])

    def correlate(self, overlaps: Array) -> Array:
        """Qᵀ v, from the overlaps of v."""
        first, recent = overlaps[: self._count], overlaps[self._count :]
        return self._scale * first + (recent - self._scaled_steps @ first) @ self._mix

    def in_drives(self, overlaps: Array) -> Array:
        """The step that would have made v on the mirror as it was calibrated."""
        return self._inverse @ overlaps[: self._count]

    def within_reach(self, overlaps: Array) -> float:
        """The squared size of the part of v that the actuators could make."""
        return max(float(self.in_drives(overlaps) @ overlaps[: self._count]), 0.0)

    def fit_gains(self, step: Array, overlaps: Array, noise: float) -> None:
        """Move the gains toward those that explain this step's change."""
        push = self.gains * self.working * step
        effects, together = (push * self.strength) ** 2, push * (self._first_gram @ push)
        apart, whole = float(effects.sum()), float(together.sum())
        if not whole > 0:
            return
        active = apart**2 / float(effects @ effects)
        right = push * overlaps[: self._count] - together
        # The column of a barely seen actuator is mostly the calibration's error.
        spurious = (4 * self._first_uncertainty) ** 2 * float(push @ push) + noise
        # A few actuators say little about all, and so does a step whose effects nearly cancel.
        common = float(right.sum()) / whole * active / (active + 4)
        trust = whole / (whole + apart + spurious)
        ridge = (_UNEXPLAINED**2 * apart + spurious) / active / _OWN_VARIANCE
        own = _solve_roughly(
            lambda x: push * (self._first_gram @ (push * x)) + ridge * x,
            right - common * together,
            effects + ridge,
        )
        factor = np.clip(1 + trust * common + own, _MOST_SHRINK, _MOST_GROWTH)
        gains = np.clip(self.gains * factor, *_GAIN_RANGE)
        seen = np.sort(gains[self.well_seen])
        self.usual_gain = float(seen[len(seen) // 2]) if len(seen) else 1.0
        self.gains = np.maximum(gains, 0.1 * self.usual_gain)

    def remember(
        self, step: Array, drive: Array, change: NDArray[np.float32], overlaps: Array, noise: float
    ) -> int:
        """Keep a step in place of the oldest, and return its row."""
        slot = self._remembered % _MEMORY
        row, self._remembered = self._count + slot, self._remembered + 1
        self._rows[row] = change
        exact = change.astype(float)
        products = self._recent_products
        products[slot], products[:, row] = overlaps, overlaps[self._count :]
        products[slot, row] = exact @ exact
        self._steps[slot], self._places[slot], self._noises[slot] = step, drive - step / 2, noise
        return row

    def forget_steps(self) -> None:
        self._steps[:] = 0.0

    def refresh(self, drive: Array) -> None:
        """Work out K, and QᵀQ, for the mirror near this drive."""
        count, products = self._count, self._recent_products
        self._scale = scale = self.gains * self.working
        steps = self._steps * self.working
        # A column's error is a share of its size, and at least the calibration's.
        least = 10 * _FAINT * (self.usual_strength * self.usual_gain) ** 2 + 4 * self.uncertainty**2
        doubt = (scale * self.strength) ** 2 + least
        weighted = steps * doubt
        normal = weighted @ steps.T
        distance = (self._places - drive) ** 2 @ doubt / doubt.sum()
        ridge = normal.diagonal() * (0.02 + distance / _LOCAL_DRIVE**2) + 10 * self._noises
        self._mix = mix = np.linalg.inv(normal + np.diag(ridge + 1e-30)) @ weighted
        self._scaled_steps = scaled = steps * scale
        # With R = ΔA − Q₀ D S, these are RᵀQ₀ and RᵀR.
        across = products[:, :count] - scaled @ self._first_gram
        within = products[:, count:] - products[:, :count] @ scaled.T - scaled @ across.T
        half = across * scale + within @ mix / 2
        gram = np.concatenate([half, mix]).T @ np.concatenate([mix, half])
        for start in range(0, count, _CACHED_ROWS):
            rows = slice(start, start + _CACHED_ROWS)
            gram[rows] += self._first_gram[rows] * scale * scale[rows, None]
        self.gram = gram

    def matrix(self) -> Array:
        weights = np.hstack([np.diag(self._scale) - self._mix.T @ self._scaled_steps, self._mix.T])
        transposed = np.empty((self._count, self._rows.shape[1]))
        for columns in self._chunks():
            transposed[:, columns] = weights @ self._rows[:, columns]
        return transposed.T

    def _chunks(self) -> list[slice]:
        width = max(_CHUNK_VALUES // self._count, 1)
        return [slice(start, start + width) for start in range(0, self._rows.shape[1], width)]


def _solve_roughly(times: Callable[[Array], Array], right: Array, diagonal: Array) -> Array:
    """A few conjugate gradients, where a factorisation would cost more than the rest of a step."""
    solution, direction = np.zeros_like(right), right / diagonal
    size = first = float(right @ direction)
    for _ in range(8):
        if size <= 1e-3 * first:
            break
        pushed = times(direction)
        length = size / float(direction @ pushed)
        solution, right = solution + length * direction, right - length * pushed
        scaled = right / diagonal
        size, before = float(right @ scaled), size
        direction = scaled + size / before * direction
    return solution
