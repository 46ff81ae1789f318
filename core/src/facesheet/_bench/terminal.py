"""Write to the terminal from a thread of its own.

A terminal can block whoever writes to it: Windows' console does for as long as text is selected,
and any does after Ctrl-S. The thread that drives the mirror must never be that writer.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import logging
import queue
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

_BACKLOG = 10_000


class _Terminal:
    """The streams belong to the process, so all benches share this."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._writer: threading.Thread | None = None
        self._lock = threading.RLock()
        self._users = self._dropped = 0
        self._undo = contextlib.ExitStack()
        atexit.register(self.drain)

    def post(self, job: Callable[[], object]) -> None:
        """Have something written, after all that was posted before."""
        with self._lock:
            if self._writer is None or not self._writer.is_alive():
                self._writer = threading.Thread(target=self._work, name="terminal", daemon=True)
                self._writer.start()
        self._jobs.put(job)

    def drain(self) -> None:
        """Wait until all that was posted is written."""
        if self._writer is None or self._writer is threading.current_thread():
            return
        done = threading.Event()
        self.post(done.set)
        while not done.wait(0.1):  # on Windows an endless wait is deaf to Ctrl-C
            pass
        dropped, self._dropped = self._dropped, 0
        if dropped:
            message = "%d messages were dropped while the terminal was blocked"
            logging.getLogger("facesheet").warning(message, dropped)

    @contextlib.contextmanager
    def diverted(self) -> Iterator[None]:
        """Meanwhile, our log and Python's warnings reach the standard streams by `post`."""
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._divert()
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()

    def _divert(self) -> None:
        for name in ["facesheet", *logging.root.manager.loggerDict]:
            if name.partition(".")[0] == "facesheet":
                logging.getLogger(name).addFilter(self._passes)
                self._undo.callback(logging.getLogger(name).removeFilter, self._passes)
        show = warnings.showwarning
        # Whoever has replaced Python's own way, or is recording, does not write to the terminal.
        writer = getattr(warnings, "_showwarnmsg_impl", show)
        if all(
            getattr(f, "__module__", "") in ("warnings", "_py_warnings") for f in (show, writer)
        ):

            def later(*arguments: Any, **keys: Any) -> None:
                self._post_message(functools.partial(show, *arguments, **keys))

            warnings.showwarning = later
            self._undo.callback(setattr, warnings, "showwarning", show)

    def _passes(self, record: logging.LogRecord) -> bool:
        logger = logging.getLogger(record.name)
        if not _prints(logger):
            return True
        self._post_message(functools.partial(logger.callHandlers, record))
        return False

    def _post_message(self, job: Callable[[], object]) -> None:
        if self._jobs.qsize() < _BACKLOG:
            self.post(job)
        else:
            self._dropped += 1

    def _work(self) -> None:
        while True:
            with contextlib.suppress(Exception, SystemExit):  # the terminal or the pipe is gone
                self._jobs.get()()


def _prints(logger: logging.Logger | None) -> bool:
    """Whether its records go to a standard stream, as they do when it has no handler at all."""
    handlers: list[logging.Handler] = []
    while logger is not None:
        handlers += logger.handlers
        logger = logger.parent if logger.propagate else None
    streams = (sys.stderr, sys.stdout, sys.__stderr__, sys.__stdout__)
    return not handlers or any(getattr(h, "stream", h) in streams for h in handlers)


terminal = _Terminal()
