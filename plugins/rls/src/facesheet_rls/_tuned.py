"""The tuned estimator: decide what each frame means, and learn only from what a step explains."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet import Array
from facesheet_rls._background import Background
from facesheet_rls._failures import Failures
from facesheet_rls._slope import Slope

_MOST_DOUBTS = 2  # frames in a row
_LONGEST_AVERAGE = 10  # frames
_STILL_EVERY = 8  # frames, while predictions are poor: a drift looks like a weak mirror
_RESYNC_EVERY = 1000
_NEGLIGIBLE_UM = 1e-6
_LEAST_LESSON = 0.005  # of the range; smaller steps show the DAC's rounding, and not the slope


class _Change(NamedTuple):
    """A frame against the last one that was believed. Sizes are squared, in µm²."""

    step: Array
    still: bool
    vector: NDArray[np.float32]
    overlaps: Array
    expected: float
    miss_overlaps: Array
    miss: float
    reachable_miss: float
    agreement: float = 0.0
    """The cosine between the change and its prediction."""


class TunedEstimator:
    def start(self, model: facesheet.Model, limits: facesheet.DriveLimits) -> None:
        self._slope = slope = Slope(model)
        self._scatter = model.scatter
        self._span = limits.high**limits.exponent - limits.low**limits.exponent
        self._background = Background(slope, len(model.response), model.scatter)
        self._failures = Failures(slope, limits)
        self._drive, self._measured = model.drive.copy(), model.response.copy()
        self._applied = self._drive
        self._target: Array | None = None
        self._error = slope.overlaps(np.zeros(len(model.response), np.float32))
        self._lag = np.zeros_like(self._error)  # the last frame less the average of those before
        self._averaged, self._cost = 1, 0.0
        self._doubted: list[_Change] = []
        self._frames = self._since_still = 0
        self._model_error, self._wait, self._disturbed = 0.0, False, False

    def update(self, drive: Array, measured: Array) -> None:
        change = self._compare(drive, measured)
        repeated = bool(self._doubted) and np.abs(drive - self._applied).max() < 1e-9
        self._frames += 1
        self._applied, self._model_error = drive.copy(), change.miss**0.5
        self._wait = self._disturbed = False
        if self._is_surprise(change):
            if not self._is_confirmed(change, repeated):
                self._doubted.append(change)
                self._wait = True
                return
            # A change in the step's own direction is no jump, but a far larger gain.
            foreseen = change.expected > 9 * self._background.reachable_change
            self._disturbed = not (foreseen and change.agreement > 0.8)
        elif repeated:
            self._since_still = 0
        self._doubted.clear()
        self._believe(change, measured)

    def estimate(self, target: Array) -> facesheet.Estimate:
        slope, error = self._slope, target - self._measured
        if self._target is None or (target != self._target).any():
            self._target, self._error = target.copy(), slope.overlaps(error.astype(np.float32))
        pull, cost = slope.correlate(self._error + self._lag), float(error @ error)
        if self._doubted:  # go by the prediction instead
            step = self._doubted[-1].step
            cost = max(cost + float(step @ (slope.gram @ step - 2 * pull)), 0.0)
            pull = pull - slope.gram @ step
        background, self._cost = self._background, cost
        return facesheet.Estimate(
            self._applied,
            slope.gram,
            pull,
            cost,
            model_error=self._model_error,
            noise=background.noise / self._averaged,
            uncertainty=slope.uncertainty,
            doubtful=self._wait,
            disturbed=self._disturbed,
            stuck=self._failures.stuck,
            probe=self._failures.probe(self._applied, cost**0.5, background.reachable_change),
        )

    def tidy(self) -> None:
        if self._frames % _RESYNC_EVERY == 0 and self._target is not None:
            self._error = self._slope.overlaps((self._target - self._measured).astype(np.float32))

    def model(self) -> facesheet.Model:
        slope = self._slope
        scatter = self._scatter * slope.usual_gain
        return facesheet.Model(
            slope.matrix(), self._drive, self._measured, None, slope.uncertainty, scatter
        )

    def _compare(self, drive: Array, measured: Array) -> _Change:
        slope, step = self._slope, drive - self._drive
        exact = measured - self._measured
        if not (miss := float(exact @ exact)) < 1e24:  # a wild frame must still fit a float32
            exact = np.clip(exact, -1e12, 1e12)
            miss = float(exact @ exact)
        vector = exact.astype(np.float32)
        missed = overlaps = slope.overlaps(vector)
        still, expected, agreement = bool(np.abs(step).max() < 1e-9), 0.0, 0.0
        if not still:
            weights, predicted = slope.predict(step)
            expected = max(float(weights @ predicted), 0.0)
            along = float(weights @ overlaps)
            agreement = along / max(miss * expected, 1e-60) ** 0.5
            miss = max(miss - 2 * along + expected, 0.0)
            missed = overlaps - predicted
        reachable = min(slope.within_reach(missed), miss)
        return _Change(step, still, vector, overlaps, expected, missed, miss, reachable, agreement)

    def _is_surprise(self, change: _Change) -> bool:
        """Whether neither a wrong slope nor the usual noise can account for the miss."""
        slope, background = self._slope, self._background
        leeway = _NEGLIGIBLE_UM
        if not change.still:
            # Measured against the calibration too, in case a gain has wrongly been lowered.
            size = float(np.linalg.norm(change.step * slope.strength)) * slope.usual_gain
            spurious = slope.uncertainty * float(np.linalg.norm(change.step))
            leeway += max(change.expected**0.5, size / 2) + spurious
        usual = background.reachable_change if background.measured else background.change / 16
        unreachable = change.miss - change.reachable_miss
        return bool(
            change.reachable_miss**0.5 > 3 * leeway + 4 * usual**0.5
            or unreachable**0.5 > leeway + 6 * background.change**0.5
        )

    def _is_confirmed(self, change: _Change, repeated: bool) -> bool:
        """A real jump shows again in the next frame, and a glitch does not."""
        if not self._doubted:
            return False
        before = self._doubted[-1]
        between = change.vector.astype(float) - before.vector
        size = float(between @ between)
        agrees = size < change.miss / 3
        if repeated and (agrees or len(self._doubted) >= _MOST_DOUBTS):
            overlaps = change.overlaps - before.overlaps
            self._background.still(overlaps, size, min(self._slope.within_reach(overlaps), size))
            self._since_still = 0
        return agrees or len(self._doubted) >= _MOST_DOUBTS

    def _believe(self, change: _Change, measured: Array) -> None:
        self._drive, self._measured = self._applied, measured.copy()
        self._error = self._error - change.overlaps
        if change.still and not self._disturbed:
            self._average(change)
            return
        self._lag, self._averaged = np.zeros_like(self._lag), 1
        self._background.moved(change.miss - change.reachable_miss)
        if self._disturbed:
            self._failures.disturbed(change.miss_overlaps)
            self._slope.forget_steps()
            self._slope.refresh(self._drive)
        else:
            self._learn(change)

    def _average(self, change: _Change) -> None:
        """While the command stands still, noise averages out and need not be chased."""
        background, self._since_still = self._background, 0
        background.still(change.overlaps, change.miss, change.reachable_miss)
        lag = self._lag + change.overlaps
        drifting = self._slope.within_reach(lag) > 6 * background.noise
        self._averaged = 1 if drifting else min(self._averaged + 1, _LONGEST_AVERAGE)
        self._lag = lag * (1 - 1 / self._averaged)
        if self._failures.judge(change.step, change.overlaps, background.reachable_change):
            self._slope.refresh(self._drive)
        if self._averaged == 2:
            self._failures.suspect(settling=False)

    def _learn(self, change: _Change) -> None:
        slope, background = self._slope, self._background
        noise = background.reachable_change
        self._since_still += 1
        testing = self._failures.testing
        altered = self._failures.judge(change.step, change.overlaps, noise)
        if not testing and change.expected > 9 * noise + _NEGLIGIBLE_UM**2:
            poor = change.reachable_miss > change.expected / 2
            faint = not background.measured and change.expected < background.change / 16
            if poor and (faint or self._since_still > _STILL_EVERY):
                self._wait = True
            elif np.abs(change.step * slope.well_seen).max() > _LEAST_LESSON * self._span:
                slope.fit_gains(change.step, change.overlaps, noise)
                row = slope.remember(
                    change.step, self._drive, change.vector, change.overlaps, noise
                )
                if self._target is not None:
                    self._error[row] = change.vector @ (self._target - self._measured)
                altered = True
        self._failures.suspect(settling=change.expected > self._cost / 4)
        if altered:
            slope.refresh(self._drive)
