"""Ending a run from another thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


class Stopped(BaseException):
    """A stop was asked for while frames were awaited. No plugin's handler may swallow it."""


class Stop:
    """A request counts only for the work that is under way, so it never ends the next."""

    def __init__(self) -> None:
        self.asked = self._allowed = False
        self._lock = threading.RLock()  # a signal's handler may ask, too

    def ask(self) -> bool:
        with self._lock:
            self.asked = self._allowed
            return self.asked

    @contextmanager
    def allowed(self) -> Iterator[None]:
        self._allowed = True
        try:
            with suppress(Stopped):
                yield
        finally:
            with self._lock:
                self.asked = self._allowed = False
