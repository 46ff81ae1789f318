"""PI's General Command Set 2.0."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Sequence

import numpy as np

import facesheet
from facesheet_serial._line import Line, NoReply

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_CODE = r"\s*(-?\d+)\r?\n"
_POLL_S = 0.002
_PATIENCE = 5  # times the timeout of a reply, for a move or a voltage to settle

_SYNTAX = "Check that this is a GCS 2.0 controller, and its cable"
_AXES = "Check the controller's axes in PI's own software"
_OTHER = "Check that nothing else commands the controller, and run again"
_SERVO = "Switch that axis's servo off; if axis 3 is no 100 V supply, set mirror.supply = false"
_ERRORS = {
    1: ("bad parameter syntax", _SYNTAX),
    2: ("unknown command", _SYNTAX),
    3: ("command too long", _SYNTAX),
    5: ("a move with the servo off, or the axis unreferenced", _AXES),
    7: ("target beyond the travel", _AXES),
    8: ("velocity beyond the limits", _AXES),
    10: ("stopped by a command", _OTHER),
    15: ("no such axis", _AXES),
    17: ("parameter out of range", _AXES),
    22: ("axis named twice", _AXES),
    23: ("illegal axis", _AXES),
    24: ("wrong number of parameters", _SYNTAX),
    25: ("bad number", _SYNTAX),
    26: ("parameter missing", _SYNTAX),
    54: ("unknown parameter", "Provide the 100 V yourself, and set mirror.supply = false"),
    72: ("the analog input has control", "Disconnect it from the axis in PI's own software"),
    73: ("the wave generator is running", "Stop it in PI's own software"),
    79: ("an open-loop command with the servo on", _SERVO),
    303: ("an open-loop command with the servo on", _SERVO),
}


class Gcs(Line):
    def __init__(self, port: str, timeout_s: float, baud: int, rtscts: bool) -> None:
        super().__init__(port, timeout_s, "\nERR?\n", baud, rtscts)

    def command(self, text: str) -> None:
        """A command answers nothing, even when it fails, so each is followed by ERR?."""
        self._check(text, int(self.ask(f"{text}\nERR?\n", self._reply, _CODE)[1]))

    def identify(self) -> tuple[str, str]:
        """The product and its serial number."""
        fields = self._query("*IDN?", r"(?=(?:[^,]*,){3})[ -\xff]*\r?\n")[0].split(",")
        return fields[-3].strip(), fields[-2].strip()

    def axes(self) -> list[str]:
        return self._query("SAI?", r"(?a)(?:\w+ \n)*\w+\r?\n")[0].split()

    def number(self, query: str, axis: str) -> float:
        return float(self._query(f"{query} {axis}", rf"{re.escape(axis)}= *({_NUMBER})\r?\n")[1])

    def parameter(self, axis: str, number: int) -> float:
        """How a controller repeats the parameter's number is not published."""
        echo = rf"(?: +(?:(?i:0x0*{number:x})|{number}))?"
        reply = rf"{re.escape(axis)}{echo} *= *({_NUMBER})\r?\n"
        return float(self._query(f"SPA? {axis} 0x{number:08X}", reply)[1])

    def platform(self, axis: str) -> str:
        """The name of what is connected. Empty if the controller does not tell."""
        expected = rf"((?:\w+=[ -\xff]*\r?\n)*){_CODE}"  # it may name every axis

        def read() -> str:
            return self.read(lambda text: re.search(rf"(?m)^{_CODE}", text))

        lines: list[str] = self.ask(f"CST? {axis}\nERR?\n", read, expected)[1].splitlines()
        return dict(line.strip().partition("=")[::2] for line in lines).get(axis, "").strip()

    def travel(self, axis: str) -> tuple[float, float]:
        low, high = self.number("TMN?", axis), self.number("TMX?", axis)
        if low >= high:
            raise facesheet.DeviceError(f"axis {axis} travels from {low:g} to {high:g}. {_AXES}.")
        return low, high

    def move(self, axes: Sequence[str], targets: Sequence[float]) -> None:
        numbers = [np.format_float_positional(target, trim="0") for target in targets]
        self.command("MOV " + " ".join(f"{a} {n}" for a, n in zip(axes, numbers, strict=True)))

    def wait_for(
        self, query: str, axis: str, is_reached: Callable[[float], bool], failure: str
    ) -> None:
        deadline = time.monotonic() + _PATIENCE * self.timeout_s
        while not is_reached(value := self.number(query, axis)):
            if time.monotonic() > deadline:
                raise facesheet.DeviceError(
                    f"on {self.name}, {query} {axis} still gives {value:g} after "
                    f"{_PATIENCE * self.timeout_s:g} s: {failure}."
                )
            time.sleep(_POLL_S)

    def _query(self, text: str, expected: str) -> re.Match[str]:
        try:
            return self.ask(f"{text}\n", self._reply, expected)
        except NoReply:
            self.write("ERR?\n")  # a refused query may answer nothing
            if code := re.fullmatch(_CODE, self._reply()):
                self._check(text, int(code[1]))
            raise

    def _reply(self) -> str:
        """Every line but a reply's last ends in a space."""
        return self.read(lambda text: text.endswith("\n") and not text.endswith(" \n"))

    def _check(self, text: str, code: int) -> None:
        if code:
            meaning, cure = _ERRORS.get(code, ("see the controller's manual", _AXES))
            raise facesheet.DeviceError(
                f"the controller on {self.name} refused {text!r}: error {code}, {meaning}. {cure}."
            )
