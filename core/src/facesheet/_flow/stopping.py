"""Ending a run from another thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


class Stopped(BaseException):
    """A stop was asked for while frames were awaited. No plugin's handler may swallow it."""


class Stop:
    """A request counts only for the work that is under way, so it never ends the next."""

    def __init__(self) -> None:
        self.asked = False
        self.barred = False
        """The work may send no further command either."""
        self._depth = 0
        self._lock = threading.RLock()  # a signal's handler may ask, too

    def ask(self, barring: bool = False) -> bool:
        with self._lock:
            self.asked = self._depth > 0
            self.barred |= self.asked and barring
            return self.asked

    @contextmanager
    def allowed(self) -> Iterator[None]:
        depth = self._depth
        try:
            self._depth = depth + 1
            with suppress(Stopped):
                yield
        finally:
            with self._lock:
                self._depth = depth
                if not depth:
                    self.asked = self.barred = False
