"""The driver. Commands from 0 to 1 become the vendor's -1 to +1, so 0.5 draws no current."""

from __future__ import annotations

import contextlib

import attrs
import numpy as np

import facesheet
from facesheet_alpao import _library, _Options
from facesheet_alpao._sdk import Connection

_ROWS = {
    69: (5, 7, *[9] * 5, 7, 5),
    97: (5, 7, 9, *[11] * 5, 9, 7, 5),
    241: (7, 11, 13, 15, 15, *[17] * 7, 15, 15, 13, 11, 7),
    277: (7, 9, 11, 13, 15, 17, *[19] * 7, 17, 15, 13, 11, 9, 7),
}


class AlpaoMirror:
    def __init__(self, options: _Options) -> None:
        self._options = options
        self._rows = rows = options.rows or _ROWS.get(options.actuators or 0)
        if rows and options.actuators not in (None, sum(rows)):
            raise facesheet.OptionError(
                f"mirror.rows add up to {sum(rows)}, and mirror.actuators is "
                f"{options.actuators}. Correct one, or give only the rows."
            )
        layout = facesheet.Layout.from_rows(rows) if rows else None
        self.spec = facesheet.MirrorSpec(
            layout, rest=0.5, settle_s=options.settle_s, identity=options.serial
        )
        self._connection = Connection(options.serial)

    def open(self) -> None:
        count = self._connection.open(_library.load(self._options.library))
        rows = self._rows or _ROWS.get(count)
        if rows is None or sum(rows) != count:
            with contextlib.suppress(facesheet.DeviceError):
                self.close()
            expected = f"the profile says {sum(rows)}" if rows else "its layout is not known"
            raise facesheet.DeviceError(
                f"the mirror {self._options.serial} has {count} actuators, and {expected}. "
                "Check mirror.serial and mirror.actuators, or give the row lengths in mirror.rows."
            )
        self.spec = attrs.evolve(self.spec, layout=facesheet.Layout.from_rows(rows))

    def apply(self, command: facesheet.Array) -> None:
        values = 2 * np.asarray(command, dtype=np.float64) - 1
        heat, cap = np.sum(values**2), self._options.max_sum_of_squares
        if cap is not None and heat > cap:
            raise facesheet.DeviceError(
                f"a command's squares add up to {heat:.3g}, above mirror.max_sum_of_squares = "
                f"{cap:g}, so it was not sent. Ask for a gentler shape or calibration.spread."
            )
        self._connection.send(values)

    def power_down(self) -> None:
        try:
            self._connection.reset()
        except facesheet.DeviceError:
            # After one transfer times out, all fail until the link is made anew.
            with contextlib.suppress(facesheet.DeviceError):
                self.close()
            self.open()
            self._connection.reset()

    def close(self) -> None:
        self._connection.close()
