"""Open a bench's devices, and leave them safe however the work ends."""

from __future__ import annotations

import atexit
import logging
import threading
import traceback
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial

from facesheet._bench import console
from facesheet._bench.signals import stops
from facesheet._bench.terminal import terminal
from facesheet._contract.errors import InputError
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
    So does the closing of a Windows console. Messages reach the terminal from another thread.

    `afterwards` runs once the devices are closed, still shielded from signals.
    """

    def __init__(
        self, drive: DriveTable, afterwards: Callable[[Cleanup], None] = lambda cleanup: None
    ) -> None:
        self.guard: Guard | None = None
        self._drive = drive
        self.closed = threading.Event()
        self._closing = self._parked = False
        self._parking = threading.RLock()
        self._open: list[Part] = []
        self._afterwards = afterwards
        self._undo = ExitStack()
        atexit.register(self._close_at_exit)
        self._undo.callback(atexit.unregister, self._close_at_exit)
        self.hears_signals = self._undo.enter_context(stops.installed())
        self._undo.enter_context(terminal.diverted())
        console.watch(self)
        self._undo.callback(console.forget, self)

    def open(self, devices: Iterable[Part]) -> None:
        for device in devices:
            # A signal inside open() would leave a device half open, and never closed.
            with stops.held(patience=1):
                device.call("open")
                self._open.append(device)

    def new_guard(self) -> Guard:
        """For the mirror, which is open, under the profile's [drive]."""
        return Guard(self._open[0], self._drive)

    def close(self, error: BaseException | None, keep: bool = False) -> None:
        """`error` is what ended the work. Without one, the first failure here is raised."""
        cleanup = Cleanup(error)
        for _ in range(2):  # a signal may come just before it can be held back
            cleanup.attempt(partial(self._close_once, cleanup, keep and error is None))
        cleanup.attempt(terminal.drain)
        for message in cleanup.later:
            cleanup.attempt(partial(log.warning, "also, while closing: %s", message))
        if cleanup.first is not error and cleanup.first is not None:
            raise cleanup.first

    def make_safe(self) -> None:
        """Park the mirror for good, from any thread. Closing is still to be done."""
        self._make_safe(Cleanup(None), keep=False)

    def _close_at_exit(self) -> None:
        self.close(KeyboardInterrupt("Python exited with the bench open"))

    def _close_once(self, cleanup: Cleanup, keep: bool) -> None:
        with stops.held():
            if self._closing:
                return
            self._closing = True
            self._make_safe(cleanup, keep)  # before anything that could hang
            _drop_locals(cleanup.first)
            while self._open:
                cleanup.attempt(partial(self._open.pop().call, "close"))
            cleanup.attempt(partial(self._afterwards, cleanup))
            self._undo.close()
            self.closed.set()

    def _make_safe(self, cleanup: Cleanup, keep: bool) -> None:
        with self._parking:
            if self._parked:
                return
            self._parked = True
            if self.guard is not None:
                self.guard.seal()
            if not self._open or (mirror := self._open[0]).kind != "mirror":
                return
            if keep and cleanup.attempt(partial(mirror.call_if_present, "keep")):
                return
            if not cleanup.attempt(self._park):
                cleanup.attempt(self._park)
            cleanup.attempt(partial(mirror.call_if_present, "power_down"))

    def _park(self) -> None:
        guard = self.guard
        if guard is None:  # the opening failed, perhaps on these very limits
            try:
                guard = self.new_guard()
            except InputError:
                guard = Guard(self._open[0], DriveTable())
        guard.park()
        guard.settle()


def _drop_locals(error: BaseException | None) -> None:
    """Some vendors' libraries refuse to close while a traceback still holds their objects."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        traceback.clear_frames(error.__traceback__)
        error = error.__cause__ or error.__context__
