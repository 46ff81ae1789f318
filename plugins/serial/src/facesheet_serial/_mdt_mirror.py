"""`mdt693b`: a piezo mount on the open-loop outputs of a Thorlabs controller."""

from __future__ import annotations

import math
from functools import partial

import attrs

import facesheet
from facesheet_serial._axes import layout, scaled, try_all
from facesheet_serial._mdt import Mdt
from facesheet_serial._options import MdtOptions


class MdtMirror:
    def __init__(self, options: MdtOptions) -> None:
        self._channels, self._max_v = options.channels, options.max_v or math.inf
        axes = layout(len(self._channels))
        self.spec = facesheet.MirrorSpec(axes, rest=0.5, settle_s=options.settle_s)
        self._mdt = Mdt(options.port, options.timeout_s)
        self._ranges: list[tuple[float, float]] = []
        self.notes: list[str] = []

    def open(self) -> None:
        self._mdt.open()
        try:
            top = min(self._mdt.limit_v(), self._max_v)
            self._ranges = [self._mdt.range_v(channel, top) for channel in self._channels]
            self.spec = attrs.evolve(self.spec, identity=self._mdt.serial_number())
        except BaseException:
            self.close()
            raise
        # The scale comes from a switch, which the profile in a run's record cannot show.
        self.notes = [
            f"Commands from 0 to 1 give {low:g} to {high:g} V on channel {channel}."
            for channel, (low, high) in zip(self._channels, self._ranges, strict=True)
        ]

    def apply(self, command: facesheet.Array) -> None:
        for channel, volts in zip(self._channels, scaled(command, self._ranges), strict=True):
            self._mdt.set_voltage(channel, volts)

    def power_down(self) -> None:
        try_all(
            partial(self._mdt.set_voltage, channel, low)
            for channel, (low, _) in zip(self._channels, self._ranges, strict=True)
        )

    def close(self) -> None:
        self._mdt.close()
