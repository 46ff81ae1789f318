"""The keys of the two mirrors."""

from typing import Literal
from urllib.parse import urlsplit

import attrs
from attrs.validators import ge, gt, le, min_len, optional


@attrs.frozen(kw_only=True)
class _PortOptions:
    port: str = attrs.field(validator=min_len(1))
    timeout_s: float = attrs.field(default=1.0, validator=[gt(0), le(60)])

    @port.validator
    def _check_address(self, _: object, port: str) -> None:
        if "://" in port and not _is_tcp(port):
            raise ValueError('port is a device, or a TCP address as in "socket://HOST:50000"')


def _is_tcp(port: str) -> bool:
    try:
        url = urlsplit(port)
        return bool(url.scheme == "socket" and url.hostname and url.port and not url.query)
    except ValueError:
        return False


@attrs.frozen(kw_only=True)
class PiOptions(_PortOptions):
    baud: int = attrs.field(default=115200, validator=[ge(300), le(4_000_000)])
    rtscts: bool = False
    supply: bool = True
    settle_s: float = attrs.field(default=0.0, validator=[ge(0), le(60)])


@attrs.frozen(kw_only=True)
class MdtOptions(_PortOptions):
    channels: Literal["xy", "xz", "yz", "xyz"] = "xy"
    max_v: float | None = attrs.field(default=None, validator=optional([gt(0), le(150)]))
    settle_s: float = attrs.field(default=0.02, validator=[ge(0), le(60)])
