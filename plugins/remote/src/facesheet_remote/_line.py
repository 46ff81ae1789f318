"""A connection to the server, and the renewal of a lease over one.

Run as a script, this is the process that renews it. So it needs only the standard library.
"""

from __future__ import annotations

import contextlib
import http.client
import json
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

_RENEW_S = 0.25
_SILENT_S = 5.0
_LONGEST_ANSWER = 16_000_000


class Lost(Exception):
    """The server cannot be reached, or has refused."""


class Line:
    """http.client follows no redirection and reads no proxy's variable, so the token goes only
    to the server."""

    def __init__(self, url: str, token: str, timeout_s: float, lease: str | None = None) -> None:
        parts = urlsplit(url)
        kind = (
            http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        )
        self._connection = kind(parts.netloc, timeout=timeout_s)
        self._url, self._token, self._lease = url, token, lease
        self._aborted = False

    def ask(self, method: str, route: str, body: object = None) -> Any:
        idle = self._connection.sock is not None
        try:
            try:
                status, answer = self._exchange(method, route, body)
            except ConnectionError:
                if self._aborted or not idle:
                    raise
                # The server hangs up on a quiet connection, and a repeated request does no harm.
                status, answer = self._exchange(method, route, body)
        except (OSError, http.client.HTTPException) as error:
            reason = getattr(error, "strerror", None) or type(error).__name__
            raise Lost(f"the server at {self._url} does not answer ({reason}).") from None
        try:
            content = json.loads(answer or "{}")
            if status < 300:
                return content
            cause = str(content["detail"])
        except (ValueError, TypeError, KeyError):
            raise Lost(f"what answers at {self._url} is not `facesheet serve`.") from None
        if status == 401:
            cause = "the token is wrong. The server makes a new one each time that it starts."
        raise Lost(f"the server at {self._url} says: {cause}")

    def abort(self) -> None:
        """End a wait for an answer, from another thread."""
        self._aborted = True
        if (connected := self._connection.sock) is not None:
            with contextlib.suppress(OSError):
                connected.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._connection.close()

    def _exchange(self, method: str, route: str, body: object) -> tuple[int, bytes]:
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"}
        if self._lease is not None:
            headers["Facesheet-Lease"] = self._lease
        try:
            content = None if body is None else json.dumps(body).encode()
            self._connection.request(method, f"/api/{route}", content, headers)
            response = self._connection.getresponse()
            return response.status, response.read(_LONGEST_ANSWER)
        except BaseException:  # after Ctrl-C too, the command that parks needs a clean line
            self.close()
            raise


def renew(url: str, token: str, lease: str, has_ended: Callable[[float], bool]) -> str:
    """Keep a lease until its holder `has_ended`, which waits so long. Say why if it is lost."""
    with contextlib.closing(Line(url, token, _SILENT_S, lease)) as line:
        try:
            while not has_ended(_RENEW_S):
                line.ask("PUT", "lease")
        except Lost as loss:
            return str(loss)
        with contextlib.suppress(Lost):  # a holder that ended well has given it back
            line.ask("DELETE", "lease")
    return ""


def _renew_for_the_parent() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager sends it to both at once
    parent, hung_up = os.getppid(), threading.Event()
    print(flush=True)
    if not (orders := sys.stdin.readline()):
        return

    def listen() -> None:
        sys.stdin.readline()
        hung_up.set()

    def has_ended(seconds: float) -> bool:
        # The parent's other children may hold its end of the pipe open.
        return hung_up.wait(seconds) or os.getppid() != parent

    threading.Thread(target=listen, daemon=True).start()
    url, token, lease = json.loads(orders)
    with contextlib.suppress(OSError):
        print(json.dumps(renew(url, token, lease, has_ended)), flush=True)
    os._exit(0)  # the listener still holds standard input


if __name__ == "__main__":
    _renew_for_the_parent()
