"""Stop a loop whose own moves make things worse.

Errors alone cannot tell that from a disturbance that grows, since the loop moves in both cases.
So a large error is only a suspicion, and a trial decides: put back the last good command. If
the error goes with it, the loop made it. docs/loop.md gives the reasons at more length.
"""

from __future__ import annotations

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from facesheet._contract.errors import ControlError
from facesheet._contract.types import Array, Mask
from facesheet._flow import causes
from facesheet._flow.forecast import Forecast
from facesheet._flow.wrapping import leap_um, wrap_um

_WINDOW = 6  # frames: longer than a glitch
_CHATTER = 2.5  # the paper's rule wanders up to this many times its best
_WORSE = 1.5
_LEAST_UM = 0.005  # an excess that no bench is stopped for
_FALLING = 0.8  # in half a window: the loop is mending it
_SETTLING_FRAMES, _OVERSHOOT = 12, 4.0  # the paper's rule starts by overshooting so long and far
# A change of so many times what the model expects is not the mirror's, even at a wrong gain.
_NOT_OURS = 10.0
_TRIAL_FRAMES = 4
_STANDS_OUT = 4.0  # times the surface's own movement during the trial
_LONGEST_LAG = 4


class Seen(NamedTuple):
    command: Array
    """The one that the frame shows, by the calibration's delay."""
    drive: Array
    error: Array
    """In the basis's modes."""
    size: float
    wanted: Array
    """The target's coefficients. A new target comes as a new array."""

    @classmethod
    def of(cls, command: Array, drive: Array, coefficients: Array, wanted: Array) -> Seen:
        error = coefficients - wanted
        return cls(command, drive, error, math.sqrt(error.dot(error)), wanted)

    def against(self, wanted: Array) -> Seen:
        """As it would have been with another target."""
        return self.of(self.command, self.drive, self.error + self.wanted, wanted)


class Watch:
    """Judges by the calibration, the commands and the frames, so it serves any control law."""

    def __init__(self, influence: Array, valid: Mask, forecast: Forecast, delay: int) -> None:
        self._influence, self._valid, self.forecast = influence, valid, forecast
        self._delay = delay
        self._wanted: Array | None = None
        self._recent: deque[Seen] = deque(maxlen=2 * _WINDOW)
        self._wrapped: list[Array] = []
        self._frames = 0
        self.command: Array | None = None
        """To be sent in place of the controller's, during a trial."""

    def see(self, seen: Seen, surface: Array | None) -> None:
        """Take in a frame, with its map as the sensor gave it, if it gave one."""
        if self._wanted is None:
            self._wanted = seen.wanted
        elif seen.wanted is not self._wanted:
            if self.command is None:
                self._carry_over(self._wanted, seen.wanted)
                self._wanted = seen.wanted
            else:  # a trial is judged by the target that it began with
                seen = seen.against(self._wanted)
        if self.command is not None and np.allclose(seen.command, self.command, 0, 1e-9):
            self._try(seen)
        elif not self._recent or (seen.size > self._limit and self._is_not_ours(seen)):
            self._begin(seen, seen.size)
        self._recent.append(seen)
        self._frames += 1
        if self.command is None:
            self._age += 1
            # Some faults begin large and never grow. They are looked for ever more rarely.
            due = seen.size > _OVERSHOOT * _LEAST_UM and self._age & (self._age - 1) == 0
            self._follow(seen, due)
            if surface is not None and (due or self._wrapped):
                self._look_for_wraps(seen, surface)

    @property
    def _good(self) -> float:
        return min(self._start, _CHATTER * self._best)

    @property
    def _limit(self) -> float:
        return _WORSE * self._good + _LEAST_UM

    def _begin(self, seen: Seen, level: float) -> None:
        self._start, self._best, self._last_good, self._age = level, math.inf, seen, 0
        self._sizes: deque[float] = deque(maxlen=_WINDOW)
        self._trial: list[Seen] = []
        self.command = None

    def _carry_over(self, before: Array, wanted: Array) -> None:
        """To a new target. What an earlier command would leave of that is known."""
        good = self._good
        self._recent = deque((frame.against(wanted) for frame in self._recent), 2 * _WINDOW)
        self._last_good = self._last_good.against(wanted)
        self._start, self._best = max(good, self._last_good.size), math.inf
        if np.linalg.norm(wanted - before) > good:  # as large as a start, and so is its overshoot
            self._age = 0

    def _follow(self, seen: Seen, due: bool) -> None:
        sizes = self._sizes
        sizes.append(seen.size)
        if seen.size <= self._good:
            self._last_good = seen
        if len(sizes) < _WINDOW:
            return
        self._best = min(self._best, max(sizes))
        limit = self._limit * (_OVERSHOOT if self._age <= _SETTLING_FRAMES else 1)
        grown = seen.size > limit and median(sizes) > limit
        if not (grown or (due and self._age > _SETTLING_FRAMES)):
            return
        early, late = list(sizes)[: _WINDOW // 2], list(sizes)[_WINDOW // 2 :]
        if max(late) <= _FALLING * max(early):
            return
        self._open_trial(seen, grown)

    def end(self) -> None:
        """A run is about to end, so an error that has just grown cannot wait for more frames."""
        if self.command is None and self._frames and len(self._sizes) > 1:
            before, last = self._sizes[-2], self._sizes[-1]
            # An overshoot has peaked halfway through its frames.
            settling = _SETTLING_FRAMES // 2, _SETTLING_FRAMES + 1
            limit = self._limit * np.interp(self._frames, settling, (_OVERSHOOT, 1))
            if min(before, last) > limit and last > _FALLING * before:
                self._open_trial(self._recent[-1], True)

    def _open_trial(self, seen: Seen, grown: bool) -> None:
        self._suspect, self._lag = seen, self._hidden_lag()
        if self._lag:  # each frame then belongs to another frame's command
            frames = list(self._recent)
            pairs = zip(frames[max(self._lag, 0) :], frames[max(-self._lag, 0) :], strict=False)
            self.command = min(pairs, key=lambda pair: pair[0].size)[1].command
        elif grown:
            self.command = self._last_good.command

    def _is_not_ours(self, seen: Seen) -> bool:
        drives = [*(frame.drive for frame in list(self._recent)[-_LONGEST_LAG:]), seen.drive]
        change = np.linalg.norm(seen.error - self._recent[-1].error)
        steps = np.diff(drives, axis=0)[::-1]
        return all(change > _NOT_OURS * np.linalg.norm(self._influence @ step) for step in steps)

    def _hidden_lag(self) -> int:
        """Frames by which the errors clearly follow the commands later than was calibrated.

        It is negative for a sensor that has become prompter.
        """
        if len(self._recent) < _WINDOW:
            return 0
        made = np.diff([frame.drive for frame in self._recent], axis=0) @ self._influence.T
        changes = np.diff([frame.error for frame in self._recent], axis=0)
        early = min(self._delay, _LONGEST_LAG // 2, len(made) - 3)
        late, end = min(_LONGEST_LAG, len(made) - 3 - early), len(made) - early
        changes = changes[late:end]
        misses = {
            lag: np.sum((changes - made[late - lag : end - lag]) ** 2)
            for lag in range(-early, late + 1)
        }
        best = min(misses, key=misses.__getitem__)
        return best if 2 * misses[best] < min(misses[0], np.sum(changes**2)) else 0

    def _try(self, seen: Seen) -> None:
        self._trial.append(seen)
        trial, level = (
            self._trial[max(self._lag, 0) :],
            max(median(self._sizes), self._suspect.size),
        )
        is_better = _WORSE * seen.size + _LEAST_UM <= level
        if trial and not is_better:  # a disturbance
            self._begin(seen, max(*self._sizes, seen.size))
        elif len(trial) == _TRIAL_FRAMES:
            errors = np.array([frame.error for frame in trial])
            unrest = _STANDS_OUT * math.sqrt(errors.var(axis=0, ddof=1).sum())
            if level**2 - seen.size**2 > unrest**2:
                if self._lag:
                    raise ControlError(causes.late(level, self._lag))
                measured = self._suspect.error - errors.mean(axis=0)
                expected = self._influence @ (self._suspect.drive - seen.drive)
                cause = causes.of_worsening(measured, expected)
                raise ControlError(causes.verdict(level, seen.size, cause))
            self._begin(seen, max(*self._sizes, seen.size))

    def _look_for_wraps(self, seen: Seen, surface: Array) -> None:
        """A wrapped error cannot grow, however far the loop drives the mirror after it."""
        height = leap_um(surface, self._valid)
        # Wraps spoil the calibration too, so its forecast may be nearly as bad as the error.
        if not (height and seen.size > height / 20 and self.forecast.is_far_below(seen.size, 1.25)):
            self._wrapped = []
            return
        self._wrapped.append(surface)
        if len(maps := self._wrapped) == _WINDOW:
            self._wrapped, wrap = [], wrap_um(maps, self._valid)
            if wrap:
                raise ControlError(causes.wrapped(wrap))
