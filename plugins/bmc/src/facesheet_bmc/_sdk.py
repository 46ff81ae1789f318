"""Bindings to the vendor's C library, which checks neither an array's length nor its values."""

from __future__ import annotations

import contextlib
import ctypes
import logging
import threading
from collections.abc import Callable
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
MAX_CHANNELS = 4096
# The SDK refuses to open a mirror twice, so one that was left open is taken over from here.
_left_open: dict[tuple[int, str], ctypes.Array[ctypes.c_uint32]] = {}


class LinkError(facesheet.DeviceError):
    """A transfer to the electronics failed."""


class Connection:
    """One mirror's electronics."""

    def __init__(self, serial: str, channels: range) -> None:
        self._serial, self._channels = serial, channels
        self._library: ctypes.CDLL | None = None
        self._lock = threading.RLock()  # the vendor does not promise thread safety

    def open(self, library: ctypes.CDLL, check_channels: Callable[[int], None]) -> None:
        if self._library is not None:
            raise facesheet.DeviceError(f"the mirror {self._serial} is open already.")
        if missing := [name for name in _ARGUMENTS if not hasattr(library, name)]:
            raise facesheet.DeviceError(
                f"{library._name} is not the BMC library: it lacks {', '.join(missing)}. "
                "Set mirror.library to the SDK's BMC3.dll or libBMC.so.3."
            )
        for name, arguments in _ARGUMENTS.items():
            getattr(library, name).argtypes = arguments
        kept = _left_open.pop((library._handle, self._serial), None)
        self._struct = _Struct() if kept is None else kept
        if kept is None:
            self._check(library, "BMCOpen", library.BMCOpen(self._struct, self._serial.encode()))
        self._library = library
        try:
            check_channels(self._struct[_ACT_COUNT])
            if kept is None:
                self._call("BMCLoadMap", None, None)
        except BaseException:
            with contextlib.suppress(facesheet.DeviceError):
                self.close()
            raise
        if self._struct[_DRIVER_TYPE] == _DUMMY_DRIVER:
            log.warning("the SDK opened %s with its dummy driver: no mirror moves", self._serial)

    def send(self, command: facesheet.Array) -> None:
        values = np.asarray(command, dtype=np.float64)
        used = self._channels
        if values.shape != (len(used),) or not ((values >= 0) & (values <= 1)).all():
            raise facesheet.InputError(
                f"a command for the mirror {self._serial} must be {len(used)} finite "
                "values from 0 to 1. Nothing was sent."
            )
        # However many channels the library reads, it stays inside this array.
        channels = np.zeros(MAX_CHANNELS)
        channels[used.start : used.stop] = values
        self._call("BMCSetArray", channels.ctypes.data, None)

    def clear(self) -> None:
        self._call("BMCClearArray")

    def leave_open(self) -> None:
        """Let go without BMCClose, which zeroes the mirror."""
        with self._lock:
            library, self._library = self._library, None
            if library is not None:
                _left_open[library._handle, self._serial] = self._struct

    def close(self) -> None:
        with self._lock:
            library, self._library = self._library, None
            if library is not None:
                self._check(library, "BMCClose", library.BMCClose(self._struct))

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
