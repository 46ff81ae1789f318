"""Requests and replies over a serial port or TCP, on which a reply may be lost, late or garbled."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Callable, Iterator

import serial

import facesheet

ATTEMPTS = 3
_LONGEST_BACKLOG = 4096
_QUIET_S = 0.03  # longer than the 16 ms for which a USB adapter may hold bytes back


class NoReply(facesheet.DeviceError):
    """The device said nothing that makes sense."""


class Line:
    """Every request must be safe to repeat.

    `greeting` ends any half-sent command and draws a reply, which is thrown away.
    """

    def __init__(
        self, port: str, timeout_s: float, greeting: str, baud: int = 115200, rtscts: bool = False
    ) -> None:
        self.name, self.timeout_s, self._greeting = port, timeout_s, greeting
        self._port = serial.serial_for_url(
            port,
            do_not_open=True,
            baudrate=baud,
            rtscts=rtscts,
            timeout=_QUIET_S,
            write_timeout=timeout_s,
            exclusive=True,
        )
        self._in_step = self._answering = True

    def open(self) -> None:
        try:
            self._port.open()
        except (OSError, ValueError) as error:
            way = "its network" if "://" in self.name else "on Linux that you are in group dialout"
            raise facesheet.DeviceError(
                f"cannot open {self.name}: {str(error).rstrip('.')}. Check mirror.port, that no "
                f"other program holds it, and {way}."
            ) from None
        try:
            self._greet()
        except BaseException:
            self.close()
            raise
        self._in_step = self._answering = True

    def close(self) -> None:
        self._port.close()

    def ask(self, request: str, read: Callable[[], str], expected: str) -> re.Match[str]:
        """Send a request until what `read` gives matches the pattern `expected`."""
        for _ in range(ATTEMPTS):
            was_in_step, self._in_step = self._in_step, False
            if not was_in_step:
                self._greet()
            self.write(request)
            reply = read()
            if match := re.fullmatch(expected, reply, re.DOTALL):
                # After a mishap, this may be the late answer to an earlier request.
                is_fresh = was_in_step or not self._backlog()
                self._in_step = self._answering = True
                if is_fresh:
                    return match
            elif not reply and not self._answering:
                break  # a shutdown tries each step, and must not take minutes over it
        self._answering = False
        found = f"answered {reply[:60]!r}" if reply else f"gave no reply in {self.timeout_s:g} s"
        raise NoReply(
            f"the device on {self.name} {found} to {request.splitlines()[0]!r}. Check that it is "
            "on, its cable, mirror.port and the baud rate, or raise mirror.timeout_s."
        )

    def write(self, text: str) -> None:
        with self._connected():
            self._waiting()  # whatever is here now answers something else
            self._port.write(text.encode("latin-1"))

    def read(self, is_complete: Callable[[str], object], wait_s: float | None = None) -> str:
        """What came until it was complete, or until the time was up."""
        text, deadline = "", time.monotonic() + (wait_s or self.timeout_s)
        while not is_complete(text) and time.monotonic() < deadline:
            text += self._some()
        return text

    def drain(self, wait_s: float = _QUIET_S) -> str:
        """Wait so long for anything to come, and then read until the line is quiet."""
        text = self.read(bool, wait_s)
        deadline = time.monotonic() + self.timeout_s
        while text and time.monotonic() < deadline and (more := self._some()):
            text += more
        return text

    def _backlog(self) -> bool:
        """Whether more replies were on their way. A slow device sends them with pauses between."""
        bursts = 0
        while bursts < 2 * ATTEMPTS and self.drain(self.timeout_s):
            bursts += 1
        return bursts > 0

    def _greet(self) -> None:
        self.write(self._greeting)
        self.drain(self.timeout_s / 2)

    def _some(self) -> str:
        with self._connected():
            return (self._waiting() or self._port.read(1)).decode("latin-1")

    def _waiting(self) -> bytes:
        """What has come so far. A socket tells only whether there is any, not how much."""
        received = b""
        while len(received) < _LONGEST_BACKLOG and (count := self._port.in_waiting):
            received += self._port.read(count)
        return received

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        if not self._port.is_open:
            raise facesheet.DeviceError(f"{self.name} is not open.")
        try:
            yield
        except OSError as error:
            raise facesheet.DeviceError(
                f"lost the device on {self.name}: {str(error).rstrip('.')}. Check its cable and "
                "power. It may still be driving the mirror."
            ) from None
