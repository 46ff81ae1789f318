"""Renews the lease for as long as this process lives.

A thread could not: one long call into C that keeps the interpreter would cost the shape.
"""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from facesheet_remote import _line

_LEAVE_S = 2.0


class Keeper:
    """It is ready once it is made, so that a slow start costs no lease."""

    def __init__(self) -> None:
        self._ended = threading.Event()
        self._process = _start()

    @property
    def is_a_process(self) -> bool:
        return self._process is not None

    def keep(self, url: str, token: str, lease: str, lost: Callable[[str], None]) -> None:
        def watch() -> None:
            if self._process is None:
                why = _line.renew(url, token, lease, self._ended.wait)
            else:
                why = _await_loss(self._process)
            if not self._ended.is_set():
                lost(why)

        self._tell(json.dumps([url, token, lease]))  # by a pipe, which no one else can read
        threading.Thread(target=watch, name="lease", daemon=True).start()

    def end(self) -> None:
        self._ended.set()
        if (process := self._process) is not None:
            process.kill()
            with contextlib.suppress(OSError):
                assert process.stdin is not None
                process.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_LEAVE_S)

    def _tell(self, line: str) -> None:
        if self._process is not None:
            with contextlib.suppress(OSError):  # `watch` reports that it has ended
                print(line, file=self._process.stdin, flush=True)


def _start() -> subprocess.Popen[str] | None:
    """None where Python is built into another program, which is then the `sys.executable`."""
    if getattr(sys, "frozen", False) or "python" not in Path(sys.executable or "").name.lower():
        return None
    try:
        process = subprocess.Popen(
            [sys.executable, "-I", "-S", _line.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            # Ctrl-C and Ctrl-Z are not for it: the parent needs the lease to park, or to go on.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None
    assert process.stdout is not None
    if process.stdout.readline():
        return process
    process.communicate()
    return None


def _await_loss(process: subprocess.Popen[str]) -> str:
    assert process.stdout is not None
    with process.stdout:
        told = process.stdout.readline()
    return json.loads(told or '""') or "the process that renews the lease was killed."
