"""Where the server listens, and the names by which it may be called."""

from __future__ import annotations

import ipaddress
import logging
import re
import socket
import sys

import attrs

import facesheet

log = logging.getLogger("facesheet")

_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]{1,5})?")


@attrs.frozen
class Address:
    asked: str
    ip: str
    port: int

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.ip).is_loopback

    @property
    def url(self) -> str:
        ip = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.ip, self.ip)
        return f"http://[{ip}]:{self.port}" if ":" in ip else f"http://{ip}:{self.port}"

    @property
    def warning(self) -> str | None:
        if self.is_loopback:
            return None
        return (
            f"listening on {self.asked}, so the token travels in clear, and whoever reads it can "
            "drive the mirror. A tunnel is safer: leave out --host, and on the other machine run "
            f"`ssh -N -L {self.port}:127.0.0.1:{self.port} USER@{socket.gethostname()}`."
        )

    def answers_to(self, host_header: str) -> bool:
        """Another site can point a name of its own here. Any port will do, for a tunnel's sake."""
        if not (match := _HOST_HEADER.fullmatch(host_header.lower())):
            return False
        name, own = match[1] or match[2], socket.gethostname().lower()
        try:
            return ipaddress.ip_address(name).is_loopback or not self.is_loopback
        except ValueError:
            outward = () if self.is_loopback else (own, f"{own}.local")
            return name in ("localhost", self.asked.lower(), *outward)


def listen(host: str, port: int) -> tuple[socket.socket, Address]:
    try:
        listener = _bound(host, port)
    except (OSError, UnicodeError) as error:
        raise facesheet.InputError(
            f"cannot listen on {host}, port {port}: {getattr(error, 'strerror', error)}. Check "
            "--host, or give another --port: 0 is any free one."
        ) from error
    address = Address(host, *listener.getsockname()[:2])
    if address.warning:
        log.warning("%s", address.warning)
    return listener, address


def _bound(host: str, port: int) -> socket.socket:
    # asyncio switches off Nagle's delay only on a socket that names its protocol.
    family, kind, protocol, _, place = min(
        socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    )
    listener = socket.socket(family, kind, protocol)
    try:
        if sys.platform == "win32":  # where SO_REUSEADDR would share a busy port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
        else:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(place)
        listener.listen()
    except OSError:
        listener.close()
        raise
    return listener
