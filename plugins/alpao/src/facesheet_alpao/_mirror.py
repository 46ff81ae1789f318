"""The driver. Commands from 0 to 1 become the vendor's -1 to +1, about the factory's offsets."""

from __future__ import annotations

import contextlib
import logging

import attrs
import numpy as np

import facesheet
from facesheet_alpao import _library, _Options
from facesheet_alpao._sdk import Connection

log = logging.getLogger("facesheet")

# Above a limit of each mirror, which cannot be read, the SDK shrinks a command and reports success.
# On the one DM97 that was tried, that began at a mean square of 0.48.
_MEAN_SQUARE = 0.4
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
        self.spec = facesheet.MirrorSpec(
            None, rest=0.5, settle_s=options.settle_s, identity=options.serial
        )
        self.notes: list[str] = []
        if rows:
            self._lay_out(rows)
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
        self._lay_out(rows)

    def apply(self, command: facesheet.Array) -> None:
        self._connection.send(2 * np.asarray(command, dtype=np.float64) - 1)

    def keep(self) -> None:
        self._connection.keep_on_release()
        log.warning(
            "the mirror %s is left with its current on, and will creep and warm. Whether its "
            "electronics hold the shape for good is not known: check it once.",
            self._options.serial,
        )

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

    def _lay_out(self, rows: tuple[int, ...]) -> None:
        layout = facesheet.Layout.from_rows(rows)
        cap = self._options.max_sum_of_squares or _MEAN_SQUARE * layout.count
        self.spec = attrs.evolve(self.spec, layout=layout, max_sum_of_squares=cap)
        self.notes = [
            f"Commands keep to mirror.max_sum_of_squares = {cap:g}. Above this mirror's own limit, "
            "which cannot be read, the SDK would shrink them without a word."
        ]
