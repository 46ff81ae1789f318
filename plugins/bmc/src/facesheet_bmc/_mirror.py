"""The driver."""

from __future__ import annotations

import contextlib
import logging
from pathlib import Path

import facesheet
from facesheet_bmc import _library
from facesheet_bmc._sdk import Connection, LinkError

log = logging.getLogger("facesheet")

# The paper's fit of deflection against voltage, on a Multi-DM 140.
EXPONENT = 1.742
_KILO_952_HALF = (12, 16, 20, 22, 24, 26, 28, 30, 30, 32, 32, *[34] * 6)
_LAYOUTS = {
    140: facesheet.Layout.grid(12, corners=False),
    952: facesheet.Layout.from_rows(_KILO_952_HALF + _KILO_952_HALF[::-1]),
    1020: facesheet.Layout.grid(32, corners=False),
}


class BmcMirror:
    def __init__(
        self, serial: str, library: Path | None, actuators: int, flat: Path | None, settle_s: float
    ) -> None:
        layout = _LAYOUTS[actuators]
        rest = 0.0 if flat is None else _read_flat(flat, layout, serial)
        self.spec = facesheet.MirrorSpec(layout, EXPONENT, rest, settle_s, identity=serial)
        self._library = library
        self._connection = Connection(serial, actuators)

    def open(self) -> None:
        self._connection.open(_library.load(self._library))

    def apply(self, command: facesheet.Array) -> None:
        self._connection.send(command)

    def power_down(self) -> None:
        try:
            self._connection.clear()
        except LinkError:
            # One lost transfer can spoil the link until it is made anew, with the voltages left on.
            with contextlib.suppress(facesheet.DeviceError):
                self.close()
            self.open()
            self._connection.clear()

    def close(self) -> None:
        self._connection.close()


def _read_flat(path: Path, layout: facesheet.Layout, serial: str) -> facesheet.Array:
    flat = facesheet.read_command(path, layout)
    owner, is_factory_name, _ = path.name.partition("_FLAT_MAP_COMMANDS")
    if is_factory_name and owner != serial:
        log.warning("%s is named for the mirror %s, and this one is %s", path.name, owner, serial)
    return flat
