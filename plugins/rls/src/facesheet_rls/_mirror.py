"""The mirror: Q = U B (I + κ N) D.

U B is the calibration in its singular modes, D holds a gain for each actuator, and N takes the
mean of an actuator's neighbours, so that κ widens every influence function. Nonlinearity,
hysteresis, a change of gain and a failed actuator are mostly changes of D and κ, and one frame
has enough equations for all of them.
"""

import numpy as np

import facesheet
from facesheet import Array
from facesheet_rls._unseen import Unseen

OWN = 0.1  # the most variance of one gain about the common one, and of the coupling
_MISFIT = 0.3  # of that, for what neither gains nor coupling explain
_FEW = 0.2  # of the actuators: a step of fewer says little about the rest
_SPILL = 0.1  # of the usual move's variance, which blurs a smaller move
_WELL_SEEN = 0.3  # of a strong actuator's effect
# Within these, Q keeps its sign and its rank.
_ONE_LESSON, _GAINS, _COUPLINGS = (0.2, 5.0), (0.01, 100.0), (-0.3, 0.9)
_ROUNDING = 1e-12  # of the largest eigenvalue of QᵀQ
_CHUNK_VALUES = 2_000_000


class Mirror:
    def __init__(self, model: facesheet.Model, limits: facesheet.DriveLimits) -> None:
        influence = model.influence
        modes, count = influence.shape
        gram = influence.T @ influence
        squares, shapes = np.linalg.eigh(gram)
        kept = squares > _ROUNDING * squares[-1]
        self._squares: Array = squares[kept]
        shapes = shapes[:, kept]
        self.modes = len(self._squares)
        width = max(_CHUNK_VALUES // count, 1)
        self._chunks = [slice(start, start + width) for start in range(0, modes, width)]
        # Single precision halves the one pass through memory, and errs far below any noise.
        self._to_modes = np.empty((self.modes, modes), np.float32)
        for rows in self._chunks:
            self._to_modes[:, rows] = (shapes / np.sqrt(self._squares)).T @ influence[rows].T

        self._first: Array = np.ascontiguousarray((shapes * np.sqrt(self._squares)).T)
        self._first_squared: Array = self._first**2
        self._strength = gram.diagonal().copy()
        self._actuator, self._neighbour = limits.layout.both_ways
        self._degree = float(np.bincount(self._actuator).max(initial=1))
        near = np.zeros_like(gram)
        near[self._actuator, self._neighbour] = 1 / self._degree
        mixed = near @ gram
        self.seen = limits.free.copy()
        for member in limits.spans.values() or [slice(None)]:
            own = self._strength[member]
            self.seen[member] &= own > _WELL_SEEN**2 * np.quantile(own, 0.9)
        self._faint = 0.5 - self.seen
        self._unseen = Unseen(gram, model.uncertainty, limits, self.seen)
        # These are taken 1, κ and κ² times.
        self._grams = np.array([gram + self._unseen.gram, mixed + mixed.T, mixed @ near])

        self.trusts_the_faint = True
        self.adopt(np.ones(count), 0.0)

    def adopt(self, gains: Array, coupling: float) -> None:
        """A gain of zero leaves its actuator out."""
        gains = np.minimum(np.maximum(gains, _GAINS[0]), _GAINS[1]) * (gains > 0)
        self.gains: Array = gains
        self.coupling = min(max(coupling, _COUPLINGS[0]), _COUPLINGS[1])
        seen = np.sort(gains[self.seen])
        self.usual_gain = float(seen[len(seen) // 2]) if seen.any() else 1.0
        self._gram: Array | None = None
        self._sloped: tuple[Array, Array] | None = None

    def distrust_the_faint(self) -> None:
        self._grams[0] += self._unseen.stiffen()
        self._gram, self._sloped, self.trusts_the_faint = None, None, False

    @property
    def gram(self) -> Array:
        if self._gram is None:
            gram = self.coupling ** np.arange(3) @ self._grams.reshape(3, -1)
            self._gram = gram.reshape(self._grams[0].shape)
            self._gram *= self.gains
            self._gram *= self.gains[:, None]
        return self._gram

    def in_modes(self, coefficients: Array) -> Array:
        modal: Array = self._to_modes.dot(coefficients.astype(np.float32)).astype(float)
        return modal

    def effect(self, step: Array) -> Array:
        effect: Array = self._first.dot(self._widened(self.gains * step))
        return effect

    def pull(self, error: Array, drive: Array) -> Array:
        return self.gains * (self._widened(error.dot(self._first)) - self.slope(drive))

    def slope(self, drive: Array) -> Array:
        """Of the error that the sensor would not report."""
        if self._sloped is None or self._sloped[0] is not drive:
            self._sloped = drive, self._unseen.slope(drive, self.gains)
        return self._sloped[1]

    def columns(self, actuators: list[int]) -> Array:
        """The effects of these actuators at a gain of 1."""
        units = np.zeros((len(actuators), len(self.gains)))
        units[range(len(actuators)), actuators] = 1.0
        return self._first @ np.array([self._widened(unit) for unit in units]).T

    def around(self, values: Array, share: float = 1.0) -> Array:
        """N times a share of these."""
        total = np.bincount(self._actuator, values[self._neighbour], len(values))
        return np.asarray(total * (share / self._degree), float)

    def apart(self, push: Array) -> float:
        """The squared effects of the actuators' moves, one by one, added up."""
        return float(self._strength.dot(push**2))

    def is_by_the_faint(self, step: Array) -> bool:
        """Whether barely seen actuators make most of a step."""
        return bool(step.dot(step * self._faint) >= 0)

    def spread(self, variances: Array) -> Array:
        """The variance in each mode, from independent moves of the actuators."""
        spread: Array = self._first_squared.dot(variances)
        return spread

    def blame(self, miss: Array, noise: Array, size: float) -> Array:
        """The moves of the actuators that likeliest made a miss, if their variance is `size`."""
        return (size * miss / (size * self._squares + noise)) @ self._first

    def travel(self, step: Array) -> float:
        """The squared size of a step, for the actuators that make most of its effect."""
        parts = self._strength * step**2
        return float(parts @ step**2) / (float(parts.sum()) or 1.0)

    def lesson(
        self, step: Array, effect: Array, miss: Array, noise: Array, unsure: float
    ) -> tuple[Array, float]:
        """The factors on the gains, and the change of coupling, that likeliest made a miss.

        `unsure` is the variance of the common gain.
        """
        push, own = self.gains * step, min(unsure, OWN)
        each, apart, prior = own * push**2, own * self.apart(push), np.array([unsure, own / 4])
        noise = noise + _MISFIT * apart / self.modes
        causes = np.array([effect, self._first.dot(self.around(push))])
        weighted = causes / (noise + self.spread(each))
        shared = np.linalg.solve(weighted @ causes.T + np.diag(1 / prior), weighted @ miss)
        # A disturbance can pass for a weak mirror, and a gain that is too low is the harmful one.
        if shared[0] < 0:
            whole = own * float(causes[0] @ causes[0])
            shared *= whole / (whole + apart + float(noise.sum()))
        shared = np.maximum(shared, 1 / (1 + np.sqrt(prior)) - 1)
        parts = self._strength * each
        moved = apart**2 / float(parts @ parts) / max(self.seen.sum(), 1)
        broad = moved**4 / (moved**4 + _FEW**4)
        shared *= broad
        # With one variance for all moves, the singular modes need no factorisation.
        size = float(parts @ each) / apart
        moves = self.blame(miss - shared @ causes, noise, size)
        factors = moves * own * push / ((1 - _SPILL) * each + _SPILL * size)
        factors += 1 + shared[0] - broad * float(parts @ factors) / apart
        return factors.clip(*_ONE_LESSON), float(shared[1] / (1 + shared[0]))

    def matrix(self) -> Array:
        modal = self.columns(list(range(len(self.gains)))) * self.gains
        matrix = np.empty((self._to_modes.shape[1], len(self.gains)))
        for rows in self._chunks:
            matrix[rows] = self._to_modes[:, rows].T @ modal
        return matrix

    def _widened(self, values: Array) -> Array:
        return values + self.around(values, self.coupling) if self.coupling else values
