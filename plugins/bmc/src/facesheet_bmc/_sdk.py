"""Bindings to the vendor's C library, which checks neither an array's length nor its values."""

from __future__ import annotations

import contextlib
import ctypes
import logging
import threading
from ctypes import c_char_p, c_int, c_void_p

import numpy as np

import facesheet
from facesheet_bmc import _codes

log = logging.getLogger("facesheet")

_ARGUMENTS: dict[str, list[type]] = {
    "BMCOpen": [c_void_p, c_char_p],
    "BMCLoadMap": [c_void_p, c_char_p, c_void_p],
    "BMCSetArray": [c_void_p, c_void_p, c_void_p],
    "BMCClearArray": [c_void_p],
    "BMCClose": [c_void_p],
}
# The DM struct takes 17,792 bytes in SDK 3, and its size in later SDKs is not published.
_Struct = ctypes.c_uint32 * 2**18
_DRIVER_TYPE, _ACT_COUNT, _DUMMY_DRIVER = 0, 7, 2
_MAX_CHANNELS = 4096


class LinkError(facesheet.DeviceError):
    """A transfer to the electronics failed."""


class Connection:
    """One mirror's electronics."""

    def __init__(self, serial: str, actuators: int) -> None:
        self._serial, self._actuators = serial, actuators
        self._library: ctypes.CDLL | None = None
        self._lock = threading.RLock()  # the vendor does not promise thread safety

    def open(self, library: ctypes.CDLL) -> None:
        if self._library is not None:
            raise facesheet.DeviceError(f"the mirror {self._serial} is open already.")
        if missing := [name for name in _ARGUMENTS if not hasattr(library, name)]:
            raise facesheet.DeviceError(
                f"{library._name} is not the BMC library: it lacks {', '.join(missing)}. "
                "Set mirror.library to the SDK's BMC3.dll or libBMC.so.3."
            )
        for name, arguments in _ARGUMENTS.items():
            getattr(library, name).argtypes = arguments
        self._struct = _Struct()
        self._check(library, "BMCOpen", library.BMCOpen(self._struct, self._serial.encode()))
        self._library = library
        try:
            self._inspect()
            self._call("BMCLoadMap", None, None)
        except BaseException:
            with contextlib.suppress(facesheet.DeviceError):
                self.close()
            raise

    def send(self, command: facesheet.Array) -> None:
        values = np.asarray(command, dtype=np.float64)
        if values.shape != (self._actuators,) or not ((values >= 0) & (values <= 1)).all():
            raise facesheet.InputError(
                f"a command for the mirror {self._serial} must be {self._actuators} finite "
                "values from 0 to 1. Nothing was sent."
            )
        # However many channels the library reads, it stays inside this array.
        channels = np.zeros(_MAX_CHANNELS)
        channels[: self._actuators] = values
        self._call("BMCSetArray", channels.ctypes.data, None)

    def clear(self) -> None:
        self._call("BMCClearArray")

    def close(self) -> None:
        with self._lock:
            library, self._library = self._library, None
            if library is not None:
                self._check(library, "BMCClose", library.BMCClose(self._struct))

    def _inspect(self) -> None:
        count = self._struct[_ACT_COUNT]
        if count != self._actuators:
            raise facesheet.DeviceError(
                f"the SDK reports {count} actuators for the mirror {self._serial}, and "
                f"mirror.actuators is {self._actuators}. Check mirror.serial, and set "
                "mirror.actuators to 140 for a Multi, or to 952 or 1020 for a Kilo."
            )
        if self._struct[_DRIVER_TYPE] == _DUMMY_DRIVER:
            log.warning("the SDK opened %s with its dummy driver: no mirror moves", self._serial)

    def _call(self, name: str, *arguments: object) -> None:
        with self._lock:
            if self._library is None:
                raise facesheet.DeviceError(f"the mirror {self._serial} is not open.")
            self._check(self._library, name, getattr(self._library, name)(self._struct, *arguments))

    def _check(self, library: ctypes.CDLL, name: str, code: int) -> None:
        if code == 0:
            return
        text = b""
        if describe := getattr(library, "BMCErrorString", None):
            describe.argtypes, describe.restype = [c_int], c_char_p
            text = describe(code) or b""
        kind = LinkError if code in _codes.LINK_FAULTS else facesheet.DeviceError
        reason = _codes.explain(code, text.decode("latin-1"))
        raise kind(f"{name} failed for the mirror {self._serial}: {reason}")
