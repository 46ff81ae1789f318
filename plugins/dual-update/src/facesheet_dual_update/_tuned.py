"""The tuned controller: a bounded Levenberg–Marquardt step from the last measured error."""

import numpy as np

import facesheet
from facesheet import Array

# Dampings are relative to a well-seen actuator's squared strength.
_FIRST_DAMPING, _LEAST_DAMPING, _CAUTIOUS_DAMPING = 1e-3, 1e-4, 0.03
_MOST_DAMPING = 0.1  # unless steps do harm; more would stop the loop from following a drift
_CAUTIOUS_MOVE = 0.08  # of the range of drive
_WARY_STEPS, _WARY_SHARE = 3, 0.6  # of the way to a limit
_WORTH_A_STEP = 2e-3  # of the squared error
_CLEARLY_SEEN = 20  # a common move as strong as so many single actuators


class TunedController:
    def start(self, limits: facesheet.DriveLimits) -> None:
        self._solver = facesheet.BoundedSolver(limits)
        self._low, self._high = limits.low**limits.exponent, limits.high**limits.exponent
        self._span, self._wary_steps = self._high - self._low, 0
        self._damping = _FIRST_DAMPING
        self._promise: tuple[float, float] | None = None  # a step's cost before, and its saving
        self._gram: Array | None = None

    def step(self, estimate: facesheet.Estimate) -> Array:
        if estimate.doubtful:
            return estimate.drive.copy()
        self._adapt_damping(estimate)
        if estimate.probe is not None:
            return estimate.drive + estimate.probe
        best = self._solve(estimate)
        step = best - estimate.drive
        saving = float(step @ (2 * estimate.pull - estimate.gram @ step))
        # Standing still keeps noise off the mirror, and unseen actuators from wandering.
        if saving <= 2 * estimate.noise + _WORTH_A_STEP * estimate.cost:
            return estimate.drive.copy()
        self._promise = estimate.cost, saving
        return best

    def _adapt_damping(self, estimate: facesheet.Estimate) -> None:
        """Follow the share of its promised saving that the last step kept."""
        promise, self._promise = self._promise, None
        if estimate.disturbed:
            self._damping = _FIRST_DAMPING
        elif promise is None:
            self._damping = min(self._damping, max(self._damping / 2, _MOST_DAMPING))
        else:
            kept = (promise[0] - estimate.cost) / promise[1]
            if kept > 0.6:
                self._damping = max(self._damping / 3, _LEAST_DAMPING)
            elif estimate.cost > 1.2 * promise[0]:
                self._damping = min(self._damping * 10, 100.0)
            elif kept < 0.25 and self._damping < _MOST_DAMPING:
                self._damping = min(self._damping * 4, _MOST_DAMPING)

    def _solve(self, estimate: facesheet.Estimate) -> Array:
        gram, pull = estimate.gram, estimate.pull
        if gram is not self._gram:
            self._gram, together = gram, max(float(gram.sum()), 0.0)
            self._scale = float(np.sort(gram.diagonal())[int(0.9 * len(pull))]) or 1.0
            self._follow = together / (together**2 + (_CLEARLY_SEEN * self._scale) ** 2)
        damping, share = self._damping * self._scale + 0.2 * estimate.uncertainty**2, 1.0
        common = self._follow * float(pull.sum())
        if estimate.disturbed:  # the gain may have changed too, so feel the way
            damping += _CAUTIOUS_DAMPING * self._scale
            curvature = max(float(pull @ gram @ pull), 1e-300)
            move = float(np.abs(pull).max() * (pull @ pull)) / curvature
            share = min(_CAUTIOUS_MOVE * self._span / max(move, 1e-12), 1.0)
            self._wary_steps = _WARY_STEPS
        elif self._wary_steps:
            # An overshoot into a limit would scatter the barely seen actuators for good.
            self._wary_steps -= 1
            level = float(np.average(estimate.drive, weights=gram.diagonal() + 1e-300))
            room = self._high - level if common > 0 else level - self._low
            share = min(max(_WARY_SHARE * room, 0.02 * self._span) / max(abs(common), 1e-12), 1.0)
        # Damp toward the best common move, so that barely seen actuators follow the others.
        pull = share * (pull + damping * common)
        return self._solver.solve(gram, pull, estimate.drive, damping, estimate.stuck)
