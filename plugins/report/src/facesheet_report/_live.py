"""The loop's side of the live view.

The loop only leaves its newest frame here. A thread sends that on a few times a second, so a slow
or stuck window holds up nobody but the thread, and another process does the drawing.
"""

from __future__ import annotations

import contextlib
import logging
import os
import subprocess
import sys
import threading
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

import facesheet
from facesheet_report import _wire
from facesheet_report._thinning import extremes, sampled

log = logging.getLogger("facesheet")

_PERIOD_S = 0.2
_MAP_PX = 128
_HISTORY_BINS = 300
_BACKLOG = 20_000  # errors kept for a window that has stopped reading
_NICENESS = 10
_PATIENCE_S = 2.0


class LiveView:
    def __init__(self) -> None:
        self._newest: facesheet.Frame | tuple[int, int] | None = None
        self._errors: deque[tuple[int, float]] = deque(maxlen=_BACKLOG)
        self._history = np.empty((2, 0))
        self._ended = threading.Event()
        self._running: tuple[subprocess.Popen[bytes], threading.Thread] | None = None
        if sys.platform not in ("win32", "darwin") and not os.environ.get("DISPLAY"):
            _go_without("there is no display (DISPLAY is not set)")
            return
        try:
            window = _start_window()
        except OSError as error:
            _go_without(f"its process did not start ({error})")
            return
        sender = threading.Thread(target=self._serve, args=(window,), name="live", daemon=True)
        sender.start()
        self._running = window, sender
        self._spare_core = _spare_a_core()

    def calibrating(self, done: int, total: int) -> None:
        self._newest = done, total

    def observe(self, frame: facesheet.Frame) -> None:
        self._errors.append((frame.iteration, frame.rms_nm))
        self._newest = frame

    def close(self) -> None:
        running, self._running = self._running, None
        if running is not None:
            window, sender = running
            self._ended.set()
            self._spare_core.restore_original_limits()
            sender.join(_PATIENCE_S)
            window.kill()  # does nothing to one that has gone by itself
            sender.join(_PATIENCE_S)

    def _serve(self, window: subprocess.Popen[bytes]) -> None:
        assert window.stdin is not None
        sent = None
        with contextlib.suppress(OSError):  # the window went in mid-message
            while not self._ended.wait(_PERIOD_S) and window.poll() is None:
                newest = self._newest
                if newest is not sent and newest is not None:
                    _wire.send(window.stdin, self._message(newest))
                    sent = newest
        # The end of its input tells the window to go.
        with contextlib.suppress(OSError):
            window.stdin.close()
        window.stdin = None
        complaint = window.communicate()[1].decode(errors="replace").strip()
        # X11 ends a program whose window is destroyed under it, with one of these complaints.
        destroyed = "BadWindow" in complaint or "BadDrawable" in complaint
        if window.returncode > 0 and complaint and not destroyed:
            log.debug("the live window said: %s", complaint)
            _go_without(complaint.splitlines()[-1])
        elif not self._ended.is_set():
            log.info("the live window was closed; the run goes on")

    def _message(self, newest: facesheet.Frame | tuple[int, int]) -> dict[str, Any]:
        if isinstance(newest, tuple):
            return {"calibrating": newest}
        fresh = np.reshape([self._errors.popleft() for _ in range(len(self._errors))], (-1, 2))
        iterations, errors = np.hstack([self._history, fresh.T])
        self._history = np.array(extremes(iterations, errors, _HISTORY_BINS))
        low, high = newest.limits.command_range
        return {
            "iteration": newest.iteration,
            "errors_nm": [newest.rms_nm, newest.inner_rms_nm],
            "history": self._history,
            "shape": newest.surface.shape,
            "surface": sampled(newest.surface, _MAP_PX).astype(np.float32),
            "target": sampled(newest.target, _MAP_PX).astype(np.float32),
            "command": newest.command,
            "command_range": [low.min(), high.max()],
            "positions": newest.limits.layout.positions,
            "stuck": np.array(newest.stuck, int),
        }


def _spare_a_core() -> Any:
    """BLAS threads spin on every core between calls, which would starve the window."""
    from threadpoolctl import ThreadpoolController

    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    pools = ThreadpoolController().select(user_api="blas")
    threads = [pool["num_threads"] for pool in pools.info()]
    return pools.limit(limits=max(min([cores - 1, *threads]), 1))


def _start_window() -> subprocess.Popen[bytes]:
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.BELOW_NORMAL_PRIORITY_CLASS
    window = subprocess.Popen(
        [sys.executable, "-W", "ignore", "-m", "facesheet_report._window"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        # -m searches the current folder first, where a user's own random.py would break it.
        cwd=Path(__file__).parent,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"},
        creationflags=flags,
    )
    if sys.platform != "win32":
        with contextlib.suppress(OSError):  # it has gone already, or the run is nicer still
            os.setpriority(os.PRIO_PROCESS, window.pid, _NICENESS)
    return window


def _go_without(reason: str) -> None:
    log.warning("no live view: %s. The run goes on without it.", reason.rstrip("."))
