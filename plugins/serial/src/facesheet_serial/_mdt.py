"""The MDT693B's commands, with echo on or off, and old or new firmware.

Firmware 1.09 and later ends each exchange with `>`. Older firmware, and the compatibility mode,
acknowledge with `*`, which may come before a query's value, and refuse with `!`. Firmware
1.05 gives a channel's limits as `*100.5`, with nothing to mark the end.
"""

from __future__ import annotations

import re

import facesheet
from facesheet_serial._line import ATTEMPTS, Line, NoReply

_REFUSAL = r"(?P<refusal>CMD_NOT_DEFINED|!)\s*[>*!]?"
_NUMBER = r"-?\d+\.?\d*"
_UNMARKED = rf"\* *(?P<unmarked>{_NUMBER})"
_LIMITS_V = {0: 75, 1: 100, 2: 150, 75: 75, 100: 100, 150: 150}


class Mdt(Line):
    def __init__(self, port: str, timeout_s: float) -> None:
        super().__init__(port, timeout_s, "\r")

    def set_voltage(self, channel: str, volts: float) -> None:
        request = f"{channel}voltage={volts:.3f}"
        if self._exchange(request, r"[>*]")["refusal"]:
            raise facesheet.DeviceError(
                f"the controller on {self.name} refused {request!r}. Check that it is an "
                "MDT693B, its voltage limit switch and mirror.channels."
            )

    def limit_v(self) -> float:
        """What the switch at the back allows. It comes in volts, or as the switch's position."""
        limit = self._number("vlimit?")
        if limit is None or limit not in _LIMITS_V:
            raise facesheet.DeviceError(
                f"the device on {self.name} gives no voltage limit of 75, 100 or 150 V, so it "
                "is no MDT693B. Check mirror.port."
            )
        return _LIMITS_V[int(limit)]

    def range_v(self, channel: str, top: float) -> tuple[float, float]:
        """The channel's own limits, where the firmware has them, up to `top`."""
        low, high = self._number(f"{channel}min?"), self._number(f"{channel}max?")
        low, high = max(low or 0.0, 0.0), top if high is None else min(high, top)
        if low >= high:
            raise facesheet.DeviceError(
                f"channel {channel} on {self.name} may go from {low:g} V to {high:g} V only. "
                f"Widen {channel}min and {channel}max on the controller, or raise mirror.max_v."
            )
        return low, high

    def serial_number(self) -> str | None:
        text = self._exchange("id?", r"\*[ -~\r\n]+|[ -~\r\n]+[>*]")[0]
        found = re.search(r"Serial#: *([\w-]+)", text)
        return found[1] if found else None

    def _number(self, query: str) -> float | None:
        """A closing bracket, a prompt or hearing it twice shows that it was not cut short."""
        marked, heard = rf"\*?\s*\[? *(?P<value>{_NUMBER})\s*[\]>*]\s*[>*]?", []
        for _ in range(ATTEMPTS + 1):
            match = self._exchange(query, f"{marked}|{_UNMARKED}")
            if match["refusal"]:
                return None
            if match["value"] or match["unmarked"] in heard:
                return float(match["value"] or match["unmarked"])
            heard.append(match["unmarked"])
        raise NoReply(f"the device on {self.name} answered {heard} to {query!r}. Check its cable.")

    def _exchange(self, request: str, expected: str) -> re.Match[str]:
        is_query = request.endswith("?")

        def without_echo(text: str) -> str:
            return text.lstrip().removeprefix(request).strip()

        def is_complete(text: str) -> bool:
            reply = without_echo(text)
            if is_query and reply.startswith("*"):
                is_ended = len(reply) > 1 and text.endswith(("]", "\r", "\n", ">", "*"))
                return is_ended or bool(re.fullmatch(_UNMARKED, reply))
            return reply.endswith((">", "*", "!"))

        def read() -> str:
            text = self.read(is_complete)
            # Where the end of a reply is not marked, only silence shows it.
            if without_echo(text) != "*" and not text.endswith(">"):
                text += self.drain()
            return without_echo(text)

        return self.ask(f"{request}\r", read, f"{_REFUSAL}|{expected}")
