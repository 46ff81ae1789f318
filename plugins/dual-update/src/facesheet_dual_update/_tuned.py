"""The tuned controller: the allowed drive that leaves the least error, with two penalties.

One keeps the step short where the model is unsure. The other keeps the drive smooth, so that
shapes which the sensor can hardly see stay off the mirror. docs/method.md has the equations.
"""

import numpy as np

import facesheet
from facesheet import Array

_CAUTION = 0.2  # of the squared uncertainty
_LEAST_CAUTION, _LEAST_SMOOTHING = 1e-4, 1e-5  # of a strong actuator's squared effect
_WORTH = 0.01  # of the squared error that is left: what roughness of the whole range must save
_ANCHOR = 0.1  # of the smoothing, toward mid-range
_CLEARLY_SEEN = 20  # a common move as strong as so many single actuators
_FEELER = 0.08  # of the range: the most that the step after a jump moves
_LEAST_SHARE = 0.05


class TunedController:
    def start(self, limits: facesheet.DriveLimits) -> None:
        self._solver = facesheet.BoundedSolver(limits)
        low, high = limits.drive_range
        self._span = float((high - low).max())
        self._middle = limits.to_drive(np.mean(limits.command_range, axis=0))
        self._actuator, self._neighbour = limits.layout.both_ways
        self._degree = np.bincount(self._actuator, minlength=len(low))
        self._members = list(limits.spans.values()) or [slice(None)]
        self._gram: Array | None = None
        self._last: tuple[Array, Array] | None = None  # the drive, and its roughness
        self._before: facesheet.Estimate | None = None
        self._solved: tuple[facesheet.Estimate, Array] | None = None  # for `tidy` to judge
        self._share, self._left, self._smoothing = 1.0, 0.0, 0.0

    def step(self, estimate: facesheet.Estimate) -> Array:
        self.tidy()
        gram, pull, drive = estimate.gram, estimate.pull, estimate.drive
        if not estimate.predicted:
            if estimate.doubtful:
                return drive.copy()
            pull = self._weigh(estimate) * pull
        if gram is not self._gram:
            self._gram, self._sums = gram, gram.sum(0)
            members = (np.sort(gram.diagonal()[member]) for member in self._members)
            self._scale = min(float(own[int(0.9 * len(own))]) or 1.0 for own in members)
            together = max(float(self._sums.sum()), 0.0)
            self._follow = together / (together**2 + (_CLEARLY_SEEN * self._scale) ** 2)
        if self._last is None or not estimate.doubtful:  # or else nothing is new, and none moves
            self._centre, self._slope = self._last or (drive, self._roughness(drive))
            smoothing = _LEAST_SMOOTHING * self._scale + _WORTH * self._left
            if not 0.5 < self._smoothing / smoothing < 2:  # each new value costs a factorisation
                self._smoothing = smoothing
        damping = (
            self._smoothing + _CAUTION * estimate.uncertainty**2 + _LEAST_CAUTION * self._scale
        )
        if estimate.disturbed:  # the gain may have changed too, so feel the way
            move = float(np.abs(pull).max() * (pull @ pull) / max(pull @ gram @ pull, 1e-300))
            pull = pull * min(0.5, _FEELER * self._span / max(move, 1e-12))
        # Damp toward the best common move, so that barely seen actuators follow the others.
        sent = self._centre - drive
        common = self._follow * float(pull.sum() - self._sums.dot(sent))
        pull = pull + damping * (sent + common) - self._smoothing * self._slope
        best = self._solver.solve(gram, pull, drive, damping, estimate.stuck)
        self._solved = estimate, best
        return best.copy() if estimate.probe is None else best + estimate.probe

    def tidy(self) -> None:
        if self._solved is not None:
            (estimate, best), self._solved = self._solved, None
            step = best - estimate.drive
            gained = 2 * step.dot(estimate.pull) - step.dot(estimate.gram.dot(step))
            self._left = max(estimate.cost - float(gained), 0.0)
            self._last = best, self._roughness(best)

    def _roughness(self, drive: Array) -> Array:
        """The slope of the second penalty. A chessboard has a curvature of about 1."""
        around = np.bincount(self._actuator, drive[self._neighbour], len(drive))
        slope: Array = (self._degree * drive - around) / 8 + _ANCHOR * (drive - self._middle)
        return slope

    def _weigh(self, estimate: facesheet.Estimate) -> float:
        """The share of a raw frame's pull to follow: less, while steps overshoot."""
        before, self._before = self._before, estimate
        if before is not None:
            step = estimate.drive - before.drive
            if (promised := float(step @ estimate.gram @ step)) > 0:
                kept = float(step @ (before.pull - estimate.pull)) / promised
                self._share = (self._share / min(max(kept, 1), 1 / _LEAST_SHARE)) ** 0.5
        return self._share
