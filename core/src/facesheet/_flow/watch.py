"""Stop a loop whose own moves make things worse.

Errors alone cannot tell that from a disturbance that grows, since the loop moves in both cases.
So a large error is only a suspicion, and an experiment decides: put back the last good command.
If the error goes with it, the loop made it.
"""

from __future__ import annotations

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from facesheet._contract.errors import ControlError
from facesheet._contract.types import Array

_WINDOW = 6  # frames: longer than a glitch, or the first overshoot of the paper's rule
_CHATTER = 2.5  # the paper's rule wanders up to this many times its best
_WORSE = 1.5
_LEAST_UM = 0.005  # an excess that no bench is stopped for
_FALLING = 0.8  # in half a window: the loop is mending it
# A change of so many times what the model expects is not the mirror's, even at a wrong gain.
_NOT_OURS = 10.0
_TRIAL_FRAMES = 4
_STANDS_OUT = 4.0  # times the surface's own movement during the trial
_LONGEST_LAG = 4


class _Seen(NamedTuple):
    command: Array
    drive: Array
    error: Array
    size: float


class Watch:
    """Judges by the calibration, the commands and the frames, so it serves any control law."""

    def __init__(self, influence: Array) -> None:
        self._influence = influence
        self._recent: deque[_Seen] = deque(maxlen=_WINDOW + _LONGEST_LAG)
        self._trial: list[_Seen] = []
        self.command: Array | None = None
        """To be sent in place of the controller's, during a trial."""

    def see(self, command: Array, drive: Array, error: Array, size: float) -> None:
        """Take in a frame's error in the modes, with the command that it shows."""
        seen = _Seen(command, drive, error, size)
        if self.command is not None and np.allclose(command, self.command, rtol=0, atol=1e-9):
            self._try(seen)
        elif not self._recent or (size > self._limit and self._is_not_ours(seen)):
            self._begin(seen, size)
        elif self.command is None:
            self._follow(seen)
        self._recent.append(seen)

    @property
    def _good(self) -> float:
        return min(self._start, _CHATTER * self._best)

    @property
    def _limit(self) -> float:
        return _WORSE * self._good + _LEAST_UM

    def _begin(self, seen: _Seen, level: float) -> None:
        self._start, self._best, self._last_good = level, math.inf, seen
        self._sizes: deque[float] = deque(maxlen=_WINDOW)
        self.command, self._trial = None, []

    def _follow(self, seen: _Seen) -> None:
        sizes = self._sizes
        sizes.append(seen.size)
        if seen.size <= self._good:
            self._last_good = seen
        if len(sizes) < _WINDOW:
            return
        self._best = min(self._best, max(sizes))
        if seen.size > self._limit and median(sizes) > self._limit:
            early, late = list(sizes)[: _WINDOW // 2], list(sizes)[_WINDOW // 2 :]
            if max(late) > _FALLING * max(early):
                self._suspect, self._lag = seen, self._lag_of([*self._recent, seen])
                self.command = self._last_good.command

    def _is_not_ours(self, seen: _Seen) -> bool:
        drives = np.array([*(s.drive for s in list(self._recent)[-_LONGEST_LAG:]), seen.drive])
        change = float(np.linalg.norm(seen.error - self._recent[-1].error))
        steps = np.diff(drives, axis=0)[::-1]
        return all(change > _NOT_OURS * np.linalg.norm(self._influence @ step) for step in steps)

    def _lag_of(self, frames: list[_Seen]) -> int:
        """Frames by which the errors follow the commands later than was calibrated."""
        made = np.diff([self._influence @ seen.drive for seen in frames], axis=0)
        changes = np.diff([seen.error for seen in frames], axis=0)
        lags = range(min(_LONGEST_LAG, len(made) - 3) + 1)
        misses = [
            np.sum((changes[lags[-1] :] - made[lags[-1] - lag : len(made) - lag]) ** 2)
            for lag in lags
        ]
        best = int(np.argmin(misses))
        return best if misses[best] < 0.5 * np.sum(changes[lags[-1] :] ** 2) else 0

    def _try(self, seen: _Seen) -> None:
        self._trial.append(seen)
        trial, level = self._trial[self._lag :], max(median(self._sizes), self._suspect.size)
        if trial and _WORSE * seen.size > level + _LEAST_UM:  # it is no better: a disturbance
            self._begin(seen, max(*self._sizes, seen.size))
        elif len(trial) == _TRIAL_FRAMES:
            errors = np.array([frame.error for frame in trial])
            unrest = math.sqrt(errors.var(axis=0, ddof=1).sum())
            if level**2 - seen.size**2 > (_STANDS_OUT * unrest) ** 2:
                raise ControlError(self._verdict(errors.mean(axis=0), seen, level))
            self._begin(seen, max(self._sizes))

    def _verdict(self, error: Array, good: _Seen, level: float) -> str:
        measured = self._suspect.error - error
        expected = self._influence @ (self._suspect.drive - good.drive)
        gain = float(measured @ expected) / max(float(expected @ expected), 1e-300)
        alike = gain * np.linalg.norm(expected) / max(np.linalg.norm(measured), 1e-300)
        if self._lag:
            cause = (
                f"The sensor seems {self._lag} frame(s) later than when it was calibrated. "
                "Calibrate again, which measures the delay, or raise drive.extra_settle_s."
            )
        elif alike < -0.9:
            cause = (
                "The surface moves the opposite way to the calibration's. Check the sensor's "
                "sign and the mirror's cables, and calibrate again."
            )
        elif alike > 0.9 and gain > 1.5:
            cause = (
                f"The mirror moves {gain:.1f} times as far as when it was calibrated. Check its "
                "supply and the sensor's scale, and calibrate again."
            )
        elif alike > 0.9 and gain > 0.5:
            cause = (
                "The mirror follows its calibration, so the control law is unstable on this "
                'bench. Lower its gain, or use rule = "tuned".'
            )
        else:
            cause = (
                "The surface no longer follows the calibration. If the pupil has moved or turned, "
                "`facesheet calibrate PROFILE --from OLD.npz --out NEW.npz` finds the mirror again "
                "in a few frames. Or the sensor's heights wrap, or it is beyond its range or "
                "late: `facesheet doctor` tests each."
            )
        return (
            f"the loop's own moves make things worse: the error grew to {1e3 * level:.0f} nm RMS, "
            f"and an earlier command brings it back to {1e3 * good.size:.0f} nm. The mirror is "
            f"parked. {cause} To study a divergence, set run.watch = false."
        )
