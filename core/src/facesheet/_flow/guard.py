"""The one door to the mirror."""

from __future__ import annotations

import threading
import time

import numpy as np
from numpy.typing import ArrayLike

from facesheet._contract.errors import InputError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.parts import MirrorSpec
from facesheet._contract.types import Array
from facesheet._flow.drive import admit, malformed, resolve_drive
from facesheet._flow.sensing import with_retries
from facesheet._flow.stopping import Stop, Stopped
from facesheet._plugins.part import Part
from facesheet._profile.tables import DriveTable

_LONGEST_SEND_S = 10


class Guard:
    """Checks every command, keeps it within the [drive] limits, and lets the mirror settle."""

    def __init__(self, mirror: Part, drive: DriveTable) -> None:
        spec: MirrorSpec = mirror.get("spec")
        if spec.layout is None:
            raise mirror.breach("its spec still has no layout after open().")
        own = np.full(spec.layout.count, spec.rest) if np.ndim(spec.rest) == 0 else spec.rest
        problem = malformed(own, spec.layout.count)
        if problem or (problem := DriveLimits(spec.layout).violation(np.asarray(own, dtype=float))):
            raise mirror.breach(f"the `rest` of its spec is no command: {problem}.")
        self._mirror, self._settled_at = mirror, 0.0
        self._settle_s = spec.settle_s + drive.extra_settle_s
        self._sending, self._sealed = threading.RLock(), False
        self.limits, self.rest = resolve_drive(spec, drive)
        self.stop = Stop()
        self.last: Array | None = None
        """The command that is on."""
        self.sending_s = 0.0
        """How long the mirror took to accept it."""

    def admit(self, command: ArrayLike, what: str = "the command") -> Array:
        """A user's command as it is, or an InputError: it is never clipped."""
        return admit(command, self.limits, what)

    def send(self, command: Array) -> Array:
        """Apply the nearest allowed command, and return it."""
        if problem := malformed(command, self.limits.layout.count):
            raise InputError(f"the command is refused: {problem}.")
        allowed = self.limits.confine(np.asarray(command, dtype=np.float64))
        with self._sending:
            if self._sealed:
                raise InputError("the bench has been closed, so the command was not sent.")
            if self.stop.barred:
                raise Stopped
            self._apply(allowed)
        return allowed

    def seal(self) -> None:
        """From now on only `park` reaches the mirror, whatever another thread still sends."""
        self._sealed = True
        if self._sending.acquire(timeout=_LONGEST_SEND_S):
            self._sending.release()

    def park(self) -> None:
        self._apply(self.rest)

    def cut_in(self) -> None:
        """Park from any thread, between two commands of the work that this stops."""
        self.stop.ask(barring=True)
        with self._sending:
            if not self._sealed:
                self.park()

    def settle(self) -> None:
        while (remaining := self._settled_at - time.perf_counter()) > 0:
            time.sleep(remaining)

    def _apply(self, command: Array) -> None:
        began = time.perf_counter()
        with_retries(lambda: self._mirror.call("apply", command.copy()))
        sent = time.perf_counter()
        self.last, self.sending_s, self._settled_at = command, sent - began, sent + self._settle_s
