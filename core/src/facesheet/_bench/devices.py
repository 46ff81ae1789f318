"""Open a bench's devices, and leave them safe however the work ends."""

from __future__ import annotations

import logging
import traceback
from collections.abc import Callable, Iterable
from functools import partial

from facesheet._bench.signals import stops
from facesheet._flow.guard import Guard
from facesheet._plugins.part import Part
from facesheet._profile.tables import DriveTable

log = logging.getLogger("facesheet")


class Cleanup:
    """Runs every step whatever fails, and keeps the first error."""

    def __init__(self, first: BaseException | None) -> None:
        self.first = first
        self.later: list[str] = []

    def attempt(self, step: Callable[[], object]) -> bool:
        try:
            step()
        except BaseException as error:
            if self.first is None:
                self.first = error
            elif str(error) not in (str(self.first), *self.later):
                log.debug("while closing", exc_info=True)
                self.later.append(str(error))
            return False
        return True


class OpenDevices:
    def __init__(self) -> None:
        self._open: list[Part] = []

    def open(self, devices: Iterable[Part]) -> None:
        for device in devices:
            # A signal inside open() would leave a device half open, and never closed.
            with stops.held(patience=1):
                device.call("open")
                self._open.append(device)

    def close(self, cleanup: Cleanup, guard: Guard | None, keep: bool) -> None:
        """The mirror is made safe before anything that could hang."""
        for mirror in self._open[:1]:
            if mirror.kind == "mirror" and not keep:
                if not cleanup.attempt(partial(_park, mirror, guard)):
                    cleanup.attempt(partial(_park, mirror, guard))
                cleanup.attempt(partial(mirror.call_if_present, "power_down"))
        _drop_locals(cleanup.first)
        while self._open:
            cleanup.attempt(partial(self._open.pop().call, "close"))


def _park(mirror: Part, guard: Guard | None) -> None:
    guard = guard or Guard(mirror, DriveTable())
    guard.park()
    guard.settle()


def _drop_locals(error: BaseException | None) -> None:
    """Some vendors' libraries refuse to close while a traceback still holds their objects."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        traceback.clear_frames(error.__traceback__)
        error = error.__cause__ or error.__context__
