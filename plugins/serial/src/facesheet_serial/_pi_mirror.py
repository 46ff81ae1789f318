"""`pi-gcs`: an S-330 platform in closed loop, on a controller's first two axes."""

from __future__ import annotations

import contextlib
import logging
import time
from functools import partial

import attrs
import numpy as np

import facesheet
from facesheet_serial._axes import layout, scaled, try_all
from facesheet_serial._gcs import Gcs
from facesheet_serial._options import PiOptions

log = logging.getLogger("facesheet")

_CENTRE = np.array([0.5, 0.5])
_RAMP_STEP, _RAMP_PAUSE_S = 0.1, 0.01
# This axis feeds the platform a fixed 100 V. Closing its servo can destroy the platform.
_SUPPLY = "3"
# The shares of an axis's value that go to the output channels 1, 2 and 3.
_ROUTING = (0x09000000, 0x09000001, 0x09000002)
_STRAY_SHARE = 0.1  # working controllers show shares such as −0.02
_DISCHARGED_V = 2


class PiMirror:
    def __init__(self, options: PiOptions) -> None:
        self.spec = facesheet.MirrorSpec(layout(2), rest=0.5, settle_s=options.settle_s)
        self._gcs = Gcs(options.port, options.timeout_s, options.baud, options.rtscts)
        self._wants_supply = options.supply
        self._travel: list[tuple[float, float]] = []

    def open(self) -> None:
        gcs = self._gcs
        gcs.open()
        with contextlib.ExitStack() as undo:
            undo.callback(self.close)
            product, serial = gcs.identify()
            axes = gcs.axes()
            self._axes, self._has_supply = axes[:2], self._wants_supply and _SUPPLY in axes
            if len(self._axes) < 2 or _SUPPLY in self._axes:
                raise facesheet.DeviceError(f"{product} has the axes {axes}. Enable its first two.")
            self._travel, self._last = [gcs.travel(axis) for axis in self._axes], _CENTRE
            self.spec = attrs.evolve(self.spec, identity=serial)
            self._strays = self._check_supply() if self._has_supply else []
            try:
                self._power_up(needs_online=product.startswith(("E-517", "E-518")))
            except BaseException:
                try:
                    self.power_down()
                except facesheet.DeviceError as error:
                    log.warning("also, while powering down: %s", error)
                raise
            undo.pop_all()

    def apply(self, command: facesheet.Array) -> None:
        targets = scaled(command, self._travel)
        if np.array_equal(command, _CENTRE):  # the way to rest is a ramp
            steps = int(np.ceil(np.abs(self._last - _CENTRE).max() / _RAMP_STEP))
            for between in np.linspace(self._last, _CENTRE, steps + 1)[1:-1]:
                self._gcs.move(self._axes, scaled(between, self._travel))
                time.sleep(_RAMP_PAUSE_S)
        self._gcs.move(self._axes, targets)
        self._last = np.array(command)
        for axis in self._axes:
            self._gcs.wait_for("ONT?", axis, bool, "it is not on target. Autozero the platform")

    def power_down(self) -> None:
        if not np.array_equal(self._last, _CENTRE):
            with contextlib.suppress(facesheet.DeviceError):  # zero volts matter more
                self.apply(_CENTRE)
        orders = [f"{order} {axis} 0" for order in ("SVO", "SVA") for axis in self._axes]
        try_all([*(partial(self._gcs.command, order) for order in orders), self._lower_supply])

    def close(self) -> None:
        self._gcs.close()

    def _lower_supply(self) -> None:
        """Without it, an axis that is still charged would drive its piezo in reverse."""
        if self._has_supply:
            supply_v = self._gcs.number("VOL?", _SUPPLY)
            for axis, share in zip(self._axes, self._strays, strict=True):
                is_discharged = partial(_is_discharged, share * supply_v)
                self._gcs.wait_for("VOL?", axis, is_discharged, "the supply is left on")
            self._gcs.command(f"SVA {_SUPPLY} 0")

    def _check_supply(self) -> list[float]:
        """Refuse if 100 V on its axis could go elsewhere. Returns what strays to the tilt axes."""
        if (platform := self._gcs.platform(self._axes[0])).startswith("S-325"):
            raise facesheet.DeviceError(
                f"on the {platform}, axis {_SUPPLY} is an actuator and no supply. "
                "Set mirror.supply = false to leave it alone."
            )
        shares = [self._gcs.parameter(_SUPPLY, number) for number in _ROUTING]
        if not np.allclose(shares, [0, 0, 1], rtol=0, atol=_STRAY_SHARE):
            raise facesheet.DeviceError(
                f"axis {_SUPPLY} drives the channels 1, 2 and 3 by {shares}, so its 100 V would "
                "not go to the platform's supply alone. In PI's own software, set its parameters "
                "0x09000000 to 0x09000002 to 0, 0 and 1; or set mirror.supply = false."
            )
        return shares[:2]

    def _power_up(self, needs_online: bool) -> None:
        gcs = self._gcs
        for channel in (1, 2) if needs_online else ():
            gcs.command(f"ONL {channel} 1")
        if self._has_supply and not _is_supplied(gcs.number("VOL?", _SUPPLY)):
            try:
                gcs.command(f"SVA {_SUPPLY} 100")
                gcs.wait_for("VOL?", _SUPPLY, _is_supplied, "no 100 V. Check the platform's cable")
            except BaseException:
                # No axis relies on it yet, so it need not wait for them to discharge.
                with contextlib.suppress(facesheet.DeviceError):
                    gcs.command(f"SVA {_SUPPLY} 0")
                raise
        for axis in self._axes:
            gcs.command(f"SVO {axis} 1")


def _is_discharged(stray_v: float, volts: float) -> bool:
    """An output at 0 V may still read what strays from the supply."""
    return min(abs(volts), abs(volts - stray_v)) < _DISCHARGED_V


def _is_supplied(volts: float) -> bool:
    return abs(volts - 100) < 5
