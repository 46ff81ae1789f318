"""Requests that wait for the thread that owns the devices."""

from __future__ import annotations

import contextlib
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError

import attrs

_MOST_WAITING = 256


class Refusal(Exception):
    """A request that was not carried out, with the HTTP status that says so."""

    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


@attrs.define(eq=False)
class Job:
    work: Callable[[], object]
    lease: str | None = None
    """The one that its sender claims to hold."""
    reopens: bool = False
    """It begins new work, so it may open the bench again after a fault."""
    parks: bool = False
    between_frames: bool = False
    """It need not wait for a calibration to end."""
    dropped: Refusal | None = None
    """Why it may move the mirror no more."""
    outcome: Future[Refusal | None] = attrs.Factory(Future)

    def answer(self, refusal: Refusal | None = None) -> None:
        with contextlib.suppress(InvalidStateError):  # the first answer stands
            self.outcome.set_result(refusal)


class Turns:
    def __init__(self) -> None:
        self.lock = threading.Condition()
        self.current: Job | None = None
        self._waiting: deque[Job] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def parking(self) -> bool:
        """A job that parks has dropped all before it, so it is the first."""
        with self.lock:
            return bool(self._waiting) and self._waiting[0].parks

    def put(self, job: Job) -> None:
        with self.lock:
            if len(self._waiting) >= _MOST_WAITING and not job.parks:
                raise Refusal(429, f"{_MOST_WAITING} requests are waiting already. Try again.")
            self._waiting.append(job)
            self.lock.notify()

    def take(self) -> Job | None:
        """The next one, which is then `current`."""
        with self.lock:
            self.current = self._waiting.popleft() if self._waiting else None
            return self.current

    def take_between_frames(self) -> Job | None:
        with self.lock:
            fits = self._waiting and self._waiting[0].between_frames
            return self._waiting.popleft() if fits else None

    def withdraw(self, job: Job) -> None:
        with self.lock, contextlib.suppress(ValueError):
            self._waiting.remove(job)

    def drop_all(self, refusal: Refusal) -> None:
        """All but those that park, and the current one too."""
        with self.lock:
            for job in (self.current, *self._waiting):
                if job is not None and not job.parks:
                    job.dropped = refusal
                    job.answer(refusal)
            self._waiting = deque(job for job in self._waiting if job.parks)

    def wait(self, seconds: float) -> None:
        with self.lock:
            if not self._waiting:
                self.lock.wait(seconds)

    def wake(self) -> None:
        with self.lock:
            self.lock.notify()
