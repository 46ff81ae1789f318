"""Open a bench's devices, and leave them safe however the work ends."""

from __future__ import annotations

import atexit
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
    """From its making until `close`, stop signals raise, and Python's exit parks the mirror.

    `afterwards` runs once the devices are closed, still shielded from signals.
    """

    def __init__(self, afterwards: Callable[[Cleanup], None] = lambda cleanup: None) -> None:
        self.guard: Guard | None = None
        self._closed = False
        self._open: list[Part] = []
        self._afterwards = afterwards
        atexit.register(self._close_at_exit)
        self._handles_signals = stops.install()

    def open(self, devices: Iterable[Part]) -> None:
        for device in devices:
            # A signal inside open() would leave a device half open, and never closed.
            with stops.held(patience=1):
                device.call("open")
                self._open.append(device)

    def close(self, error: BaseException | None, keep: bool = False) -> None:
        """`error` is what ended the work. Without one, the first failure here is raised."""
        cleanup = Cleanup(error)
        for _ in range(2):  # a signal may come just before it can be held back
            cleanup.attempt(partial(self._close_once, cleanup, keep and error is None))
        for message in cleanup.later:
            cleanup.attempt(partial(log.warning, "also, while closing: %s", message))
        if cleanup.first is not error and cleanup.first is not None:
            raise cleanup.first

    def _close_at_exit(self) -> None:
        self.close(KeyboardInterrupt("Python exited with the bench open"))

    def _close_once(self, cleanup: Cleanup, keep: bool) -> None:
        with stops.held():
            if self._closed:
                return
            self._closed = True
            if self.guard is not None:
                self.guard.seal()
            # The mirror is made safe before anything that could hang.
            if self._open and self._open[0].kind == "mirror" and not keep:
                if not cleanup.attempt(self._park):
                    cleanup.attempt(self._park)
                cleanup.attempt(partial(self._open[0].call_if_present, "power_down"))
            _drop_locals(cleanup.first)
            while self._open:
                cleanup.attempt(partial(self._open.pop().call, "close"))
            cleanup.attempt(partial(self._afterwards, cleanup))
            atexit.unregister(self._close_at_exit)
            if self._handles_signals:
                stops.uninstall()

    def _park(self) -> None:
        guard = self.guard or Guard(self._open[0], DriveTable())
        guard.park()
        guard.settle()


def _drop_locals(error: BaseException | None) -> None:
    """Some vendors' libraries refuse to close while a traceback still holds their objects."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        traceback.clear_frames(error.__traceback__)
        error = error.__cause__ or error.__context__
