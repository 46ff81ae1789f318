"""The tuned estimator: share each frame's miss between the mirror and the disturbance.

docs/method.md has the equations, and the reason for each constant.
"""

from collections import deque
from typing import NamedTuple

import attrs
import numpy as np

import facesheet
from facesheet import Array
from facesheet_rls._background import MEMORY, Background
from facesheet_rls._failures import Failures
from facesheet_rls._forecast import Forecast
from facesheet_rls._mirror import OWN, Mirror

# A miss's oddness is its square, over what the background and the model's errors would give.
_ODD, _SURPRISE = 2.0**2, 5.0**2
_UNREST, _CALMING = 2.0, 0.8  # three odd frames in five, or in a row
_LONGEST_GLITCH = 2  # frames
_HARM = 1.05  # the rise of the error that counts, as it does for the floor
_SAME = 0.05**2  # frames that differ by less than this share of their miss show one jump
_FIRST_GUESS = 0.1**2  # of the calibration's scatter, which is mostly nonlinearity
# The variance of the common gain: from a calibration, at best, at worst and after a jump.
_CALIBRATED, _SETTLED, _UNKNOWN, _JUMPED = 0.1, 0.02, 1.0, 9.0
_NONLINEAR = 0.3  # a move of the drive that may double a gain
_TAUGHT = 0.75  # the share of that variance which one lesson removes


class _Frame(NamedTuple):
    drive: Array
    coefficients: Array
    modal: Array


class _Move(NamedTuple):
    """A step from an earlier frame, and what it should do in the singular modes."""

    drive: Array
    step: Array
    effect: Array
    outcome: Array
    signal: float
    """The squared size of what the step could show: its effect, and the doubt about that."""


class _Lesson(NamedTuple):
    frame: int
    signal: float
    gains_before: Array
    coupling_before: float


class TunedEstimator:
    def __init__(self, tests: bool = True) -> None:
        self._tests = tests

    def start(self, model: facesheet.Model, limits: facesheet.DriveLimits) -> None:
        self._mirror = mirror = Mirror(model, limits)
        self._model = attrs.evolve(model, influence=np.empty(0), response=model.response.copy())
        self._forecast = Forecast(mirror.modes, model.delay + 1)
        guess = _FIRST_GUESS * model.scatter**2 / max(mirror.modes, 1)
        self._background = Background(np.full(mirror.modes, guess))
        self._failures = Failures(mirror, limits, model.delay)
        self._believed = self._latest = self._target = self._frame(
            model.drive.copy(), model.response
        )
        self._lessons: deque[_Lesson] = deque(maxlen=MEMORY)
        self._nothing = self._coasted = self._unseen = np.zeros(mirror.modes)
        self._waiting: list[Array] = []  # the changes between frames that are not yet believed
        self._unsure = _CALIBRATED if model.scatter else _UNKNOWN
        self._frames, self._unrest, self._model_error, self._jumped = 0, 0.0, 0.0, False
        self._by_itself: Array | None = None  # a change for `tidy` to count
        self._test: Array | None = None
        self._expected: _Move | None = None

    def expect(self, drive: Array) -> None:
        self.tidy()
        self._expected = move = self._move(self._believed, drive.copy())
        self._mirror.slope(move.drive)

    def update(self, drive: Array, measured: Array) -> None:
        move, self._expected = self._expected, None
        if move is None or move.drive.tobytes() != drive.tobytes():
            self.tidy()
            move = self._move(self._believed, drive.copy())
        before, self._latest = self._latest, self._frame(move.drive, measured)
        miss = self._latest.modal - move.outcome
        missed = float(miss.dot(miss))
        self._model_error = (missed + self._beyond(self._latest, self._believed)) ** 0.5
        self._jumped, self._test = False, None
        oddness = self._oddness(move, miss, missed)
        if self._unrest < _UNREST:
            self._unrest = _CALMING * self._unrest + (oddness > _ODD)
        if oddness < _SURPRISE and self._unrest < _UNREST:
            news = self._learn(move, miss, oddness)
        else:
            # The mirror waits, so that the next frames show what the surface does by itself.
            self._waiting.append(self._miss(before))
            if len(self._waiting) <= (_LONGEST_GLITCH + self._model.delay if self._frames else 1):
                self._coasted = self._coasted + self._forecast.coast()
                self._unseen = move.effect + self._coasted
                return
            news = self._accept(miss)
        if news is None or not self._frames:
            self._forecast.coast()
        else:
            self._forecast.push(news - self._coasted if self._waiting else news)
        self._believed, self._frames, self._waiting = self._latest, self._frames + 1, []
        self._coasted = self._nothing

    def estimate(self, target: Array) -> facesheet.Estimate:
        if np.count_nonzero(target != self._target.coefficients):
            self._target = self._frame(self._latest.drive, target)
        mirror = self._mirror
        error = self._target.modal - self._believed.modal - self._forecast.ahead
        if self._waiting:
            error -= self._unseen
        return facesheet.Estimate(
            self._latest.drive,
            mirror.gram,
            mirror.pull(error, self._latest.drive),
            float(error.dot(error)) + self._beyond(self._target, self._believed),
            model_error=self._model_error,
            noise=self._background.total / 2,
            uncertainty=self._model.uncertainty * mirror.usual_gain,
            doubtful=bool(self._waiting),
            disturbed=self._jumped,
            stuck=self._failures.stuck,
            probe=self._test,
            predicted=True,
        )

    def tidy(self) -> None:
        if self._by_itself is not None:
            self._background.add(self._by_itself)
            self._by_itself = None
        self._forecast.learn(self._background.usual)
        # In hindsight, a step may not have stood above the background after all.
        lessons, mirror, least = self._lessons, self._mirror, _ODD * self._background.total
        while lessons and lessons[-1].signal < least and self._frames < lessons[-1].frame + MEMORY:
            _, _, gains, coupling = lessons.pop()
            mirror.adopt(np.where(mirror.gains * gains > 0, gains, mirror.gains), coupling)

    def model(self) -> facesheet.Model:
        gain = self._mirror.usual_gain
        return attrs.evolve(
            self._model,
            influence=self._mirror.matrix(),
            drive=self._believed.drive,
            response=self._believed.coefficients,
            offset_weights=None,
            uncertainty=gain * self._model.uncertainty,
            scatter=gain * self._model.scatter,
        )

    def _frame(self, drive: Array, coefficients: Array) -> _Frame:
        kept = np.minimum(np.maximum(coefficients, -1e12), 1e12)  # a wild frame must fit a float32
        return _Frame(drive, kept, self._mirror.in_modes(kept - self._model.response))

    def _beyond(self, frame: _Frame, other: _Frame) -> float:
        """The squared difference of two frames that no actuator could make."""
        whole, modal = frame.coefficients - other.coefficients, frame.modal - other.modal
        return max(float(whole.dot(whole) - modal.dot(modal)), 0.0)

    def _move(self, earlier: _Frame, drive: Array) -> _Move:
        mirror, step = self._mirror, drive - earlier.drive
        effect = mirror.effect(step)
        signal = float(effect.dot(effect)) + OWN * mirror.apart(mirror.gains * step)
        return _Move(drive, step, effect, earlier.modal + effect, signal)

    def _miss(self, earlier: _Frame) -> Array:
        """The change from that frame to the latest, less what the mirror should have made."""
        return self._latest.modal - self._move(earlier, self._latest.drive).outcome

    def _unsure_after(self, step: Array) -> float:
        moved = self._unsure + self._mirror.travel(step) / _NONLINEAR**2
        return max(min(moved, _UNKNOWN), self._unsure)

    def _spurious(self, step: Array) -> float:
        """The variance in each mode from the calibration's own errors."""
        return self._model.uncertainty**2 * float(step.dot(step)) / max(self._mirror.modes, 1)

    def _doubt(self, move: _Move) -> Array:
        """The variance of a step's effect in each mode."""
        step, unsure = move.step, self._unsure_after(move.step)
        own = self._mirror.spread(self._failures.variances(step, min(unsure, OWN)))
        return unsure * move.effect**2 + own + self._spurious(step)

    def _oddness(self, move: _Move, miss: Array, missed: float) -> float:
        """In the typical mode or in all together, whichever is more."""
        if not (self._frames or self._model.scatter) or not self._mirror.modes:
            return 0.0  # a model from elsewhere knows no resting shape
        background = self._background
        oddness = max(background.oddness(miss), missed / background.total)
        if oddness < _ODD:
            return oddness
        expected = background.usual + self._doubt(move)
        return float(max(miss.dot(miss / expected) / len(miss), missed / expected.sum()))

    def _learn(self, move: _Move, miss: Array, oddness: float) -> Array | None:
        """Revise the mirror, and return the disturbance's part of the miss."""
        mirror, noise = self._mirror, self._background.usual
        if not self._frames:  # the bench may have changed since its calibration
            self._unsure = self._unsure_after(move.step)
            return None
        if self._failures.judge(move.step, move.effect, miss, noise):
            move = self._move(self._believed, move.drive)
            miss = self._latest.modal - move.outcome
        test = self._failures.next_test(move.drive, noise)
        self._test = test if self._tests else None
        _, step, effect, _, signal = move
        if mirror.trusts_the_faint and self._harmed_by_the_faint(move):
            mirror.distrust_the_faint()
        if signal <= _ODD * self._background.total:
            self._by_itself = miss
            return miss
        # A step teaches as far as it stands above the background, and its miss is a likely one.
        share = (1 - _ODD * self._background.total / signal) * _ODD / max(oddness, _ODD)
        doubt, unsure = self._doubt(move), self._unsure_after(step)
        if miss.dot(miss) < OWN * signal:  # the earlier lessons have been borne out
            self._lessons.clear()
        self._lessons.append(_Lesson(self._frames, signal, mirror.gains, mirror.coupling))
        factors, wider = mirror.lesson(step, effect, miss, noise + self._spurious(step), unsure)
        factors **= share
        mirror.adopt(mirror.gains * factors, mirror.coupling + share * wider)
        self._failures.taught(factors)
        self._unsure = _SETTLED + (min(unsure, _UNKNOWN) - _SETTLED) * (1 - share * _TAUGHT)
        self._by_itself = np.minimum(np.abs(miss), np.sqrt(_ODD * min(oddness, 1) * noise))
        return miss * (1 - share * doubt / (noise + doubt))

    def _harmed_by_the_faint(self, move: _Move) -> bool:
        """Barely seen actuators may be calibrated with the wrong sign, and then run away."""
        if move.signal < self._background.total or not self._mirror.is_by_the_faint(move.step):
            return False
        shapes = self._believed.modal, move.outcome, self._latest.modal
        before, hoped, after = np.linalg.norm(self._target.modal - shapes, axis=1)
        return bool(hoped < before < after / _HARM)

    def _accept(self, miss: Array) -> Array | None:
        """A miss has lasted: the surface has jumped, or it has begun to move by itself."""
        background = self._background
        since = max(self._waiting[1:][-_LONGEST_GLITCH:], key=background.oddness)
        oddness, unrest = background.oddness(miss), background.oddness(since)
        jumped = oddness > _SURPRISE and unrest < _ODD + _SAME * oddness
        if jumped:
            self._unsure, self._jumped = _JUMPED, self._frames > 0
            self._failures.jumped(miss, background.usual)
        if unrest > _ODD:
            background.forget()
        if unrest > _SURPRISE:
            self._forecast.forget()
        self._by_itself, self._unrest = since, 0.0
        self.tidy()
        return None if jumped else self._miss(self._believed)
