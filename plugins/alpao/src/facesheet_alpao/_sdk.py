"""Bindings to the vendor's C wrapper, which checks neither an array's length nor its values."""

from __future__ import annotations

import contextlib
import ctypes
import logging
import os
import threading
from ctypes import byref, c_char_p, c_double, c_int, c_size_t, c_uint32, c_void_p
from pathlib import Path

import numpy as np

import facesheet

log = logging.getLogger("facesheet")

_Error = tuple[int, str]
_SIGNATURES: dict[str, tuple[type, list[type]]] = {
    "asdkInit": (c_void_p, [c_char_p]),
    "asdkGet": (c_int, [c_void_p, c_char_p, c_void_p]),
    "asdkSet": (c_int, [c_void_p, c_char_p, c_double]),
    "asdkSend": (c_int, [c_void_p, c_void_p]),
    "asdkReset": (c_int, [c_void_p]),
    "asdkRelease": (c_int, [c_void_p]),
    "asdkGetLastError": (c_int, [c_void_p, c_void_p, c_size_t]),
}
# A C++ exception would end the process, a send must wait for its transfer, and a mirror that
# awaits a trigger accepts shapes without taking them.
_SWITCHED_OFF = (b"UseException", b"SyncMode", b"TriggerIn")
_MOST_ERRORS = 64
_LINK_CURE = "Check the cable, then switch the drive electronics off and on"
_FILES_CURE = (
    "Check mirror.serial, and that ACECFG names the folder with the files {serial} and "
    "{serial}.acfg"
)
_CURES = {
    32: "Put the folder with the SDK's interface libraries (libait_*.so) on LD_LIBRARY_PATH, or on "
    "Windows on PATH, before the program starts",
    39: _FILES_CURE,
    258: _LINK_CURE,
    260: _LINK_CURE,
}


class Connection:
    """One mirror's electronics."""

    def __init__(self, serial: str) -> None:
        self._serial = serial
        self._handle: int | None = None
        self._actuators = 0
        self._lock = threading.RLock()

    def open(self, library: ctypes.CDLL) -> int:
        """Returns the number of actuators."""
        if self._handle is not None:
            raise facesheet.DeviceError(f"the mirror {self._serial} is open already.")
        self._bind(library)
        self._warn_of_stray_configuration()
        self._errors()  # the stack belongs to the process, and may hold another mirror's
        self._handle = library.asdkInit(self._serial.encode())
        try:
            # Without its configuration, the SDK may still hand out a handle.
            if (errors := self._errors()) or self._handle is None:
                raise self._failure("asdkInit", errors, f"{_FILES_CURE}. {_LINK_CURE}")
            for key in _SWITCHED_OFF:
                if library.asdkSet(self._handle, key, 0.0):  # not every interface has every key
                    log.info("%s is not set: %s", key.decode(), _told(self._errors()))
            count = c_double()
            self._call("asdkGet", b"NbOfActuator", byref(count))
            self._actuators = round(count.value)
        except BaseException:
            with contextlib.suppress(facesheet.DeviceError):
                self.close()
            raise
        return self._actuators

    def send(self, values: facesheet.Array) -> None:
        values = np.ascontiguousarray(values, dtype=np.float64)
        self._require_open()
        if values.shape != (self._actuators,) or not (np.abs(values) <= 1).all():
            raise facesheet.InputError(
                f"the mirror {self._serial} takes {self._actuators} finite values from 0 to 1, "
                "so the command was not sent."
            )
        self._call("asdkSend", values.ctypes.data)

    def reset(self) -> None:
        self._call("asdkReset")

    def keep_on_release(self) -> None:
        """Releasing otherwise sends mid-scale to every channel."""
        cure = "This SDK cannot leave a shape on, so hold it with `facesheet run --hold`"
        self._call("asdkSet", b"ResetOnClose", 0.0, cure=cure)

    def close(self) -> None:
        with self._lock:
            handle, self._handle = self._handle, None
            if handle is not None and self._library.asdkRelease(handle):
                raise self._failure("asdkRelease", self._errors())

    def _bind(self, library: ctypes.CDLL) -> None:
        for name, (result, arguments) in _SIGNATURES.items():
            function = getattr(library, name, None)
            if function is None:
                raise facesheet.DeviceError(
                    f"{library._name} has no {name}, so it is not the ALPAO library. "
                    "Set mirror.library to the SDK's ASDK.dll or libasdk.so."
                )
            function.restype, function.argtypes = result, arguments
        self._library = library

    def _warn_of_stray_configuration(self) -> None:
        name, meant = f"{self._serial}.acfg", os.environ.get("ACECFG")
        first = next((f for f in (Path(), Path("..")) if (f / name).is_file()), None)
        if meant and first and first.resolve() != Path(meant).resolve():
            log.warning("the SDK reads %s, and not the one in ACECFG", (first / name).resolve())

    def _require_open(self) -> None:
        if self._handle is None:
            raise facesheet.DeviceError(f"the mirror {self._serial} is not open.")

    def _call(self, name: str, *arguments: object, cure: str = _LINK_CURE) -> None:
        with self._lock:
            self._require_open()
            if getattr(self._library, name)(self._handle, *arguments):
                raise self._failure(name, self._errors(), cure)

    def _errors(self) -> list[_Error]:
        """Empty the SDK's stack of errors. The oldest comes first."""
        errors = []
        for _ in range(_MOST_ERRORS):
            code, text = c_uint32(), ctypes.create_string_buffer(512)
            if self._library.asdkGetLastError(byref(code), text, len(text) - 1) or not code.value:
                break
            errors.append((code.value, text.value.decode("latin-1").strip()))
        return list(dict.fromkeys(reversed(errors)))

    def _failure(self, call: str, errors: list[_Error], cure: str = _LINK_CURE) -> Exception:
        """The oldest error with a known cure is the cause. `cure` is for when there is none."""
        cure = next((_CURES[code] for code, _ in errors if code in _CURES), cure)
        return facesheet.DeviceError(
            f"{call} failed for {self._serial}: {_told(errors)}. "
            f"{cure.format(serial=self._serial)}."
        )


def _told(errors: list[_Error]) -> str:
    return "; ".join(f"{text} (code {code})" for code, text in errors) or "the SDK gives no reason"
