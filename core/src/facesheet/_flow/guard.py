"""The one door to the mirror."""

from __future__ import annotations

import threading
import time
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from facesheet._contract.errors import InputError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.parts import MirrorSpec
from facesheet._contract.types import Array
from facesheet._files.read import read_command
from facesheet._flow.sensing import with_retries
from facesheet._plugins.part import Part
from facesheet._profile.tables import DriveTable

_LONGEST_SEND_S = 10


def malformed(values: object, count: int) -> str | None:
    """Why these are not one finite number for each of `count` actuators, if they are not."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        return "it is not an array of numbers"
    if array.dtype.kind not in "fiu":
        return f"it holds {array.dtype}, not real numbers"
    if array.shape != (count,):
        return f"it has the shape {array.shape}, and the mirror has {count} actuators"
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        first = np.flatnonzero(np.ma.getmaskarray(np.ma.masked_invalid(np.asanyarray(values))))[0]
        return f"the value for actuator {first} is not finite"
    return None


def _lower(*caps: float | None) -> float | None:
    return min((cap for cap in caps if cap is not None), default=None)


class Guard:
    """Checks every command, keeps it within the [drive] limits, and lets the mirror settle."""

    def __init__(self, mirror: Part, drive: DriveTable) -> None:
        spec: MirrorSpec = mirror.get("spec")
        if spec.layout is None:
            raise mirror.breach("its spec still has no layout after open().")
        self._mirror, self._settled_at = mirror, 0.0
        self._settle_s = spec.settle_s + drive.extra_settle_s
        self._sending, self._sealed = threading.RLock(), False
        exponent = spec.exponent if drive.exponent is None else drive.exponent
        self.limits = DriveLimits(
            spec.layout,
            drive.min,
            drive.max,
            exponent,
            drive.neighbour_step,
            fixed={int(actuator): value for actuator, value in (drive.fixed or {}).items()},
            max_sum_abs=_lower(spec.max_sum_abs, drive.max_sum_abs),
            max_sum_of_squares=_lower(spec.max_sum_of_squares, drive.max_sum_of_squares),
        )
        self.rest = self._checked_rest(spec, drive)

    def admit(self, command: ArrayLike, what: str = "the command") -> Array:
        """A user's command as it is, or an InputError: it is never clipped."""
        problem = malformed(command, self.limits.layout.count)
        if problem is None:
            exact = np.array(command, dtype=np.float64)
            problem = self.limits.violation(exact)
        if problem is not None:
            raise InputError(f"{what} is refused: {problem}.")
        return exact

    def send(self, command: Array) -> Array:
        """Apply the nearest allowed command, and return it."""
        if problem := malformed(command, self.limits.layout.count):
            raise InputError(f"the command is refused: {problem}.")
        allowed = self.limits.confine(np.asarray(command, dtype=np.float64))
        with self._sending:
            if self._sealed:
                raise InputError("the bench has been closed, so the command was not sent.")
            self._apply(allowed)
        return allowed

    def seal(self) -> None:
        """From now on only `park` reaches the mirror, whatever another thread still sends."""
        self._sealed = True
        if self._sending.acquire(timeout=_LONGEST_SEND_S):
            self._sending.release()

    def park(self) -> None:
        self._apply(self.rest)

    def settle(self) -> None:
        while (remaining := self._settled_at - time.perf_counter()) > 0:
            time.sleep(remaining)

    def _apply(self, command: Array) -> None:
        with_retries(lambda: self._mirror.call("apply", command.copy()))
        self._settled_at = time.perf_counter() + self._settle_s

    def _checked_rest(self, spec: MirrorSpec, drive: DriveTable) -> Array:
        layout = self.limits.layout
        own = np.full(layout.count, spec.rest) if np.ndim(spec.rest) == 0 else spec.rest
        problem = malformed(own, layout.count)
        if problem or (problem := DriveLimits(layout).violation(np.asarray(own, dtype=float))):
            raise self._mirror.breach(f"the `rest` of its spec is no command: {problem}.")
        rest = np.array(own, dtype=np.float64)
        asked = drive.rest
        if isinstance(asked, Path):
            return self.admit(read_command(asked, layout), f"drive.rest ({asked})")
        if isinstance(asked, tuple):
            return self.admit(asked, "drive.rest")
        if asked is not None and np.any(rest != asked):
            return self.admit(np.full(layout.count, asked), "drive.rest")
        # The maker's own level rest, such as zero volts, is safe whatever range a run keeps to.
        if np.ptp(rest) == 0:
            return rest
        return self.admit(rest, "the mirror's rest command, which drive.rest can replace,")
