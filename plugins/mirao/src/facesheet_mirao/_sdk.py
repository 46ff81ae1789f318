"""Bindings to the vendor's library, which has no handle and so serves one mirror."""

from __future__ import annotations

import ctypes
import ctypes.util
from ctypes import byref, c_byte, c_char_p, c_int, c_void_p
from pathlib import Path
from typing import Any

import facesheet

_NAME = "mirao52e.dll"
_BESIDE_IT_AND_ON_PATH = 8  # LOAD_WITH_ALTERED_SEARCH_PATH, to find the driver that it imports
# Each also takes a pointer to its status, and returns one byte that is 1 for success.
_ARGUMENTS: dict[str, list[type]] = {
    "mro_open": [],
    "mro_close": [],
    "mro_setMonitoringEnabled": [c_byte],
    "mro_applyCommand": [c_void_p, c_byte],
    "mro_applySmoothCommand": [c_void_p, c_byte],
    "mro_readCommandFile": [c_char_p, c_void_p],
}
_LINK = "Check the USB cable, then switch the mirror's electronics off and on"
_FILE = "Check that mirror.flat is a readable .mro file from the vendor's software"
# The library has no call that gives a code's text.
_CODES = {
    2: ("not open", _LINK),
    3: ("the device is defective", "Give the vendor this code"),
    4: ("open already", "A process can hold only one Mirao, so close the other bench"),
    5: ("communication failed", _LINK),
    6: ("locked by heat or current, and at zero", "Let it cool, and lower drive.max_sum_abs"),
    7: ("disconnected", _LINK),
    8: ("the USB driver failed", "Reinstall FTDI's D2XX driver"),
    10: ("wrong file format", _FILE),
    11: ("no access to the file", _FILE),
    12: ("invalid command", "Its values lie within ±1, and add up to 25 at most in size"),
    15: ("busy", "Try again"),
    20: ("unknown file version", _FILE),
    22: ("not found", "Switch it on, plug it in, and close any other program that holds it"),
    **dict.fromkeys([21, *range(23, 28)], ("a USB fault", _LINK)),
    **dict.fromkeys(range(28, 36), ("the system could not read the file", _FILE)),
}


class Sdk:
    def __init__(self, given: Path | None, *calls: str) -> None:
        """`given` is the library or its folder, or else PATH is searched. It must have `calls`."""
        path = given or Path(ctypes.util.find_library("mirao52e") or _NAME)
        path = (path / _NAME if path.is_dir() else path).absolute()
        try:
            self._library = ctypes.CDLL(str(path), winmode=_BESIDE_IT_AND_ON_PATH)
            self._functions = {name: self._bind(name) for name in calls}
        except (OSError, AttributeError) as error:
            raise facesheet.DeviceError(
                f"the Mirao library does not load: {error}. Set mirror.library to the 64-bit "
                f"{_NAME}, not the one in an x86 folder. It needs Windows and FTDI's D2XX driver."
            ) from None

    def call(self, name: str, *arguments: object) -> None:
        status = c_int()
        if not self._functions[name](*arguments, byref(status)):
            meaning, cure = _CODES.get(status.value, ("see mirao52e.h", _LINK))
            raise facesheet.DeviceError(f"{name} failed: code {status.value}, {meaning}. {cure}.")

    def _bind(self, name: str) -> Any:
        function = getattr(self._library, name)
        function.restype, function.argtypes = c_byte, [*_ARGUMENTS[name], c_void_p]
        return function
