"""The driver."""

from __future__ import annotations

import contextlib
import logging
from pathlib import Path

import facesheet
from facesheet_bmc import _library, _Options
from facesheet_bmc._sdk import MAX_CHANNELS, Connection, LinkError

log = logging.getLogger("facesheet")

# The paper's fit of deflection against voltage, on a Multi-DM 140.
EXPONENT = 1.742
_KILO_648_HALF = (10, 14, 18, 20, 22, 24, 24, 26, 26, *[28] * 5)
_KILO_952_HALF = (12, 16, 20, 22, 24, 26, 28, 30, 30, 32, 32, *[34] * 6)
_LAYOUTS = {
    137: facesheet.Layout.from_rows((5, 9, 11, 11, *[13] * 5, 11, 11, 9, 5)),
    140: facesheet.Layout.grid(12, corners=False),
    648: facesheet.Layout.from_rows(_KILO_648_HALF + _KILO_648_HALF[::-1]),
    952: facesheet.Layout.from_rows(_KILO_952_HALF + _KILO_952_HALF[::-1]),
    1020: facesheet.Layout.grid(32, corners=False),
}
_KILOS = (648, 952, 1020)


class BmcMirror:
    def __init__(self, options: _Options) -> None:
        layout, serial = _LAYOUTS[options.actuators], options.serial
        rest = 0.0 if options.flat is None else _read_flat(options.flat, layout, options)
        self.spec = facesheet.MirrorSpec(layout, EXPONENT, rest, options.settle_s, identity=serial)
        self.notes: list[str] = []
        self._options, self._keeping = options, False
        first = options.first_channel or 0
        self._channels = range(first, first + options.actuators)
        self._connection = Connection(serial, self._channels)

    def open(self) -> None:
        self._keeping = False
        self._connection.open(_library.load(self._options.library), self._check_channels)

    def apply(self, command: facesheet.Array) -> None:
        self._connection.send(command)

    def keep(self) -> None:
        self._keeping = True
        log.warning(
            "the mirror %s is left open with its high voltage on, since closing would zero it. "
            "The vendor does not say whether the shape outlives this process: check it once.",
            self._options.serial,
        )

    def power_down(self) -> None:
        self._keeping = False
        try:
            self._connection.clear()
        except LinkError:
            # One lost transfer can spoil the link until it is made anew, with the voltages left on.
            with contextlib.suppress(facesheet.DeviceError):
                self.close()
            self.open()
            self._connection.clear()

    def close(self) -> None:
        if self._keeping:
            self._connection.leave_open()
        else:
            self._connection.close()

    def _check_channels(self, count: int) -> None:
        """Electronics may have spare channels, but a count that suggests another mirror is told."""
        options, used = self._options, self._channels
        is_another = count in _KILOS if options.actuators in _KILOS else count >= min(_KILOS)
        in_doubt = is_another and count != len(used) and options.first_channel is None
        if in_doubt or not used.stop <= count <= MAX_CHANNELS:
            raise facesheet.DeviceError(
                f"the SDK reports {count} channels for the mirror {options.serial}, and "
                f"mirror.actuators is {len(used)}, from channel {used.start}. Check mirror.serial, "
                "and set mirror.actuators to 137 or 140 for a Multi, or to 648, 952 or 1020 for a "
                "Kilo. If the other channels are spare, give mirror.first_channel."
            )
        spare = f"The mirror has channels {used.start} to {used[-1]} of {count}. The rest get 0 V."
        self.notes = [spare] if count > len(used) else []


def _read_flat(path: Path, layout: facesheet.Layout, options: _Options) -> facesheet.Array:
    serial, scale = options.serial, options.flat_scale
    flat = facesheet.read_command(
        path, layout, scale=scale, scale_key="mirror.flat_scale", exponent=EXPONENT
    )
    owner, is_factory_name, _ = path.name.partition("_FLAT_MAP_COMMANDS")
    if is_factory_name and owner != serial:
        log.warning("%s is named for the mirror %s, and this one is %s", path.name, owner, serial)
    return flat
