"""Turn stop signals into exceptions, and hold them back while a device must not be disturbed."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from facesheet._contract.errors import Interrupted

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
# A repeat this soon would land before the clean-up has begun to shield itself.
_REPEAT_S = 0.5


class _Stops:
    """Handlers belong to the process, so all benches share them."""

    def __init__(self) -> None:
        self._users = 0
        self._previous: dict[int, Any] = {}
        self._held: list[int] | None = None
        self._patience = 0.0
        self._raised_at = -_REPEAT_S
        self.raised: int | None = None
        """The signal that was last turned into an exception, while the handlers are installed."""

    def install(self) -> bool:
        """Whether this thread could; if so, call `uninstall` later."""
        if not _in_main_thread():
            return False
        self._users += 1
        for name in _NAMES:
            number = getattr(signal, name, None)
            if number is None or number in self._previous:
                continue
            previous = signal.getsignal(number)
            under_nohup = name == "SIGHUP" and previous is signal.SIG_IGN
            if previous is not None and not under_nohup:
                self._previous[number] = signal.signal(number, self._handle)
        return True

    def uninstall(self) -> None:
        self._users -= 1
        if not self._users and _in_main_thread():
            for number, previous in self._previous.items():
                if signal.getsignal(number) == self._handle:
                    signal.signal(number, previous)
            self._previous.clear()
            self._raised_at, self.raised = -_REPEAT_S, None

    @contextmanager
    def installed(self) -> Iterator[bool]:
        could = self.install()
        try:
            yield could
        finally:
            if could:
                self.uninstall()

    @contextmanager
    def held(self, patience: float = float("inf")) -> Iterator[None]:
        """Act on a signal only afterwards, unless more than `patience` of them come."""
        if self._held is not None or not _in_main_thread():
            yield
            return
        held: list[int] = []
        self._held, self._patience = held, patience
        try:
            yield
        finally:
            self._held = None
        if held:
            self._act(held[0], None)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._held is not None:
            self._held.append(number)
            if len(self._held) <= self._patience:
                return
        if time.monotonic() - self._raised_at >= _REPEAT_S:
            self._act(number, frame)

    def _act(self, number: int, frame: FrameType | None) -> None:
        previous = self._previous.get(number)
        if callable(previous) and previous is not signal.default_int_handler:
            previous(number, frame)
        else:
            self._raised_at, self.raised = time.monotonic(), number
            raise Interrupted(number)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


stops = _Stops()
