"""Park the mirrors when Windows ends the process: its console is closed, or the user logs off.

Python has no signal for that which comes in time. Windows calls a handler on a new thread, and
ends the process as soon as that returns, or after about five seconds.
"""

from __future__ import annotations

import _thread
import contextlib
import ctypes
import functools
import signal
import threading
import time
from typing import Any, Protocol

_ENDINGS = (2, 5, 6)  # CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT, CTRL_SHUTDOWN_EVENT
_ORDERLY_S, _LONGEST_S = 2.0, 4.5


class Closable(Protocol):
    closed: threading.Event
    hears_signals: bool

    def make_safe(self) -> None: ...


_watched: list[Closable] = []


def watch(devices: Closable) -> None:
    _watched.append(devices)
    _registered()


def forget(devices: Closable) -> None:
    _watched.remove(devices)


@functools.cache
def _registered() -> object:
    """The callback, which must stay alive. It is never removed: that waits for a running one."""
    windows: Any = ctypes
    if not hasattr(windows, "windll"):
        return None
    callback = windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint32)(_handle)
    windows.windll.kernel32.SetConsoleCtrlHandler(callback, True)
    return callback


def _handle(event: int) -> bool:
    watched, start = list(_watched), time.monotonic()
    if event not in _ENDINGS or not watched:
        return False  # Ctrl-C and Ctrl-Break go on to become signals

    def wait_for(benches: list[Closable], seconds: float) -> None:
        for devices in benches:
            devices.closed.wait(max(start + seconds - time.monotonic(), 0))

    # Its own thread closes a bench best, record and all. But that may be stuck in a camera.
    hearing = [devices for devices in watched if devices.hears_signals]
    if hearing:
        _thread.interrupt_main(getattr(signal, "SIGBREAK", signal.SIGTERM))
    for devices in sorted(watched, key=hearing.__contains__):
        if devices in hearing:
            wait_for([devices], _ORDERLY_S)
        with contextlib.suppress(Exception):  # the other mirrors still need their turn
            devices.make_safe()
    wait_for(watched, _LONGEST_S)
    return True
