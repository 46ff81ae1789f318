"""Bindings to the vendor's two libraries, which take arrays without a length."""

from __future__ import annotations

import ctypes
import logging
import os
import re
from ctypes import c_char_p, c_int32, c_uint16, c_uint32, c_void_p
from pathlib import Path
from typing import Any

import facesheet

log = logging.getLogger("facesheet")

Boolean = c_uint16
TEXT_BYTES = 512
_NAMES = ("TLDFM_64.dll", "TLDFMX_64.dll")
_BESIDE_IT_AND_ON_PATH = 8  # LOAD_WITH_ALTERED_SEARCH_PATH, to find the runtime that they import
# Each takes a handle first, but for TLDFMX_init. None writes to the device's own memory.
_ARGUMENTS: dict[str, list[type]] = {
    "TLDFM_get_device_count": [c_uint32, c_void_p],
    "TLDFM_get_device_information": [c_uint32, c_uint32, *[c_void_p] * 5],
    "TLDFMX_init": [c_char_p, Boolean, Boolean, c_void_p],
    "TLDFM_get_device_configuration": [c_uint32, *[c_void_p] * 8],
    "TLDFM_enable_hysteresis_compensation": [c_uint32, c_uint32, Boolean],
    "TLDFMX_relax": [c_uint32, c_uint32, Boolean, Boolean, c_void_p, c_void_p, c_void_p],
    "TLDFM_set_segment_voltages": [c_uint32, c_void_p],
    "TLDFM_set_voltages": [c_uint32, c_void_p, c_void_p],
    "TLDFM_error_message": [c_uint32, c_int32, c_void_p],
    "TLDFMX_error_message": [c_uint32, c_int32, c_void_p],
    "TLDFMX_close": [c_uint32],
}
_LINK = "Check its USB cable and power, and that no other program holds it"
_HOT = "Let it cool, and give it more air"
_CURES = {
    0xBFFC090B: "It has no hysteresis data: set mirror.hysteresis_compensation = false",
    0xBFFC090C: "Connect its power supply",
    0xBFFC090E: _HOT,
    0xBFFC090F: _HOT,
    0xBFFC0910: _HOT,
}
# An unknown command, no hysteresis data, and an unknown or unsupported target.
_LACKING = (0xBFFC0902, 0xBFFC090B, 0xBFFC0921, 0xBFFC0922)


class Unsupported(facesheet.DeviceError):
    """This device, or this version of the library, lacks what was asked for."""


class Sdk:
    def __init__(self, given: Path | None) -> None:
        """`given` is either library, or their folder."""
        self._libraries = [_load(path) for path in _paths(given)]
        self.warnings: list[str] = []
        self._functions: dict[str, Any] = {}
        for name, arguments in _ARGUMENTS.items():
            for library in self._libraries:
                if (function := getattr(library, name, None)) is not None:
                    function.restype, function.argtypes = c_int32, arguments
                    self._functions.setdefault(name, function)

    def call(self, name: str, *arguments: object) -> None:
        """A negative status is a fault. A positive one is a warning, which is told once."""
        if name not in self._functions:
            raise Unsupported(
                f"{self._libraries[0]._name} and its folder have no {name}. Set mirror.library to "
                f"the folder with {' and '.join(_NAMES)}."
            )
        if not (status := self._functions[name](*arguments)):
            return
        code = status & 0xFFFFFFFF
        reason = f"{self._text(name, status) or 'status'} (0x{code:08X})"
        if status < 0:
            kind = Unsupported if code in _LACKING else facesheet.DeviceError
            raise kind(f"{name} failed: {reason}. {_CURES.get(code, _LINK)}.")
        if (warning := f"The mirror warned: {reason}.") not in self.warnings:
            self.warnings.append(warning)
            log.warning(warning)

    def _text(self, call: str, status: int) -> str:
        """Each library has the words for its own codes."""
        text = ctypes.create_string_buffer(TEXT_BYTES)
        for library in (call.partition("_")[0], "TLDFMX", "TLDFM"):
            if not text.value and (describe := self._functions.get(f"{library}_error_message")):
                describe(0, status, text)
        return text.value.decode("latin-1").strip(". ")


def _paths(given: Path | None) -> list[Path]:
    programs = os.environ.get("PROGRAMFILES", r"C:\Program Files")
    given = given or Path(programs, "IVI Foundation", "VISA", "Win64", "Bin")
    if not given.is_file():
        return [given / name for name in _NAMES]
    pair = [re.sub("TLDFMX?", stem, given.name) for stem in ("TLDFM", "TLDFMX")]
    beside = filter(Path.is_file, map(given.with_name, [*pair, *_NAMES]))
    return list(dict.fromkeys([given, *beside]))


def _load(path: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(path.absolute()), winmode=_BESIDE_IT_AND_ON_PATH)
    except OSError as error:
        raise facesheet.DeviceError(
            f"the Thorlabs library {path} does not load: {error}. It needs 64-bit Windows, and "
            "the vendor's software with NI's CVI runtime. Install those, or set mirror.library."
        ) from None
