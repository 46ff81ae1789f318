"""The driver. Commands from 0 to 1 become the vendor's -1 to +1, so 0.5 draws no current."""

from __future__ import annotations

import contextlib
import os
import sys
from pathlib import Path

import numpy as np

import facesheet
from facesheet_mirao import _Options
from facesheet_mirao._sdk import Sdk

_LAYOUT = facesheet.Layout.from_rows((4, 6, 8, 8, 8, 8, 6, 4))
# The library refuses more than 25, and the vendor's documentation allows 24.
_MAX_SUM_ABS = 24.0


class MiraoMirror:
    def __init__(self, options: _Options) -> None:
        self._options = options
        self._sdk: Sdk | None = None
        self._send = "mro_applySmoothCommand" if options.smooth else "mro_applyCommand"
        self.spec = facesheet.MirrorSpec(
            _LAYOUT,
            rest=0.5 if options.flat is None else self._read_flat(options.flat),
            settle_s=options.settle_s,
            max_sum_abs=_MAX_SUM_ABS,
            keepable=False,
        )

    def open(self) -> None:
        calls = "mro_open", "mro_setMonitoringEnabled", self._send, "mro_close"
        sdk = Sdk(self._options.library, *calls)
        sdk.call("mro_open")
        self._sdk = sdk
        try:
            # Without it, a mirror that has locked itself at zero goes on accepting commands.
            sdk.call("mro_setMonitoringEnabled", True)
        except BaseException:
            with contextlib.suppress(facesheet.DeviceError):
                self.close()
            raise

    def apply(self, command: facesheet.Array) -> None:
        if self._sdk is None:
            raise facesheet.DeviceError("the mirror is not open.")
        fractions = np.asarray(command, dtype=np.float64)
        if fractions.shape != (len(_LAYOUT),) or not ((fractions >= 0) & (fractions <= 1)).all():
            raise facesheet.InputError(
                f"this mirror takes {len(_LAYOUT)} finite values from 0 to 1. Nothing was sent."
            )
        values = 2 * fractions - 1
        self._sdk.call(self._send, values.ctypes.data, False)

    def close(self) -> None:
        """The library zeroes the mirror."""
        sdk, self._sdk = self._sdk, None
        if sdk is not None:
            sdk.call("mro_close")

    def _read_flat(self, path: Path) -> facesheet.Array:
        """Only the library knows the format. It reads a file without touching the mirror."""
        values = np.zeros(len(_LAYOUT))
        try:
            name = str(path).encode("mbcs") if sys.platform == "win32" else os.fsencode(path)
            sdk = Sdk(self._options.library, "mro_readCommandFile")
            sdk.call("mro_readCommandFile", name, values.ctypes.data)
        except (facesheet.DeviceError, UnicodeError) as error:
            raise facesheet.OptionError(f"cannot read {path}: {error}") from None
        return (values + 1) / 2
