"""The driver. A command holds the segments and then any tilt arms, each over its range of volts."""

from __future__ import annotations

import contextlib
import logging
from ctypes import byref, c_double, c_int32, c_uint32, create_string_buffer

import attrs
import numpy as np

import facesheet
from facesheet_thorlabs import _Options
from facesheet_thorlabs._sdk import TEXT_BYTES, Boolean, Sdk, Unsupported

log = logging.getLogger("facesheet")

_SEGMENTS = 40
_PARTS = ("segments", "arms")
_MIRROR, _ARMS, _BOTH = 0, 1, 2
_MOST_RELAX_STEPS = 1000


def _layout(arms: int) -> facesheet.Layout:
    """A list in rows, and no map: the vendor publishes no segment's place."""
    places = [(0, n) for n in range(_SEGMENTS)] + [(2, n) for n in range(arms)]
    return facesheet.Layout.from_positions(places, neighbours=[])


class ThorlabsMirror:
    def __init__(self, options: _Options, has_arms: bool) -> None:
        self._options, self._has_arms = options, has_arms
        layout = None if has_arms else _layout(0)
        self.spec = facesheet.MirrorSpec(
            layout, rest=0.5, settle_s=options.settle_s, identity=options.serial
        )
        self._handle: int | None = None
        self._facts: list[str] = []
        self._warnings: list[str] = []

    @property
    def notes(self) -> list[str]:
        return self._facts + self._warnings

    def open(self) -> None:
        self._sdk = Sdk(self._options.library)
        self._warnings = self._sdk.warnings
        serial, resource = self._find()
        handle = c_uint32()
        self._sdk.call("TLDFMX_init", resource, True, False, byref(handle))
        self._handle = handle.value
        try:
            arms = self._read_ranges()
            for part in (_MIRROR, _ARMS) if arms else (_MIRROR,):
                self._set_compensation(part)
            if self._options.relax:
                self._relax()
        except BaseException:
            with contextlib.suppress(facesheet.DeviceError):
                self.close()
            raise
        self.spec = attrs.evolve(self.spec, layout=_layout(arms), identity=serial)

    def apply(self, command: facesheet.Array) -> None:
        if self._handle is None:
            raise facesheet.DeviceError("the mirror is not open.")
        values, low, high = np.asarray(command, dtype=np.float64), self._low, self._high
        if values.shape != low.shape or not ((values >= 0) & (values <= 1)).all():
            raise facesheet.InputError(
                f"this mirror takes {len(low)} finite values from 0 to 1. Nothing was sent."
            )
        self._send(np.clip(low + values * (high - low), low, high))

    def keep(self) -> None:
        log.warning("Thorlabs does not say what closing does to the shape: check it once.")

    def close(self) -> None:
        handle, self._handle = self._handle, None
        if handle is not None:
            self._sdk.call("TLDFMX_close", handle)

    def _call(self, name: str, *arguments: object) -> None:
        self._sdk.call(name, self._handle, *arguments)

    def _find(self) -> tuple[str, bytes]:
        """The serial number and the VISA resource of the one mirror that is meant."""
        count, wanted, found = c_uint32(), self._options.serial, {}
        self._sdk.call("TLDFM_get_device_count", 0, byref(count))
        for index in range(count.value):
            maker, name, serial, resource = (create_string_buffer(TEXT_BYTES) for _ in range(4))
            available = Boolean()
            answers = maker, name, serial, byref(available), resource
            self._sdk.call("TLDFM_get_device_information", 0, index, *answers)
            found[serial.value.decode("latin-1")] = resource.value, available.value
        meant = [number for number in found if wanted in (None, number)]
        if len(meant) != 1:
            raise facesheet.DeviceError(
                f"the mirrors connected are {', '.join(found) or 'none'}, and mirror.serial is "
                f"{wanted or 'not given'}. Set it to one of them, or check the USB cable."
            )
        address, is_free = found[meant[0]]
        if not is_free:
            raise facesheet.DeviceError(f"another program holds the mirror {meant[0]}. Close it.")
        return meant[0], address

    def _read_ranges(self) -> int:
        """Returns the number of arms."""
        parts = [(c_uint32(), c_double(), c_double(), c_double()) for _ in _PARTS]
        self._call("TLDFM_get_device_configuration", *(byref(n) for part in parts for n in part))
        counts, lows, highs, _ = ([n.value for n in pair] for pair in zip(*parts, strict=True))
        segments, arms = map(int, counts)
        self._low, self._high = (np.repeat(volts, [segments, arms]) for volts in (lows, highs))
        if segments != _SEGMENTS or bool(arms) != self._has_arms or any(self._low >= self._high):
            raise facesheet.DeviceError(
                f"the device has {segments} segments of {lows[0]:g} to {highs[0]:g} V, and {arms} "
                'tilt arms. Set mirror.use to "dmp40" for 40 with arms, or "dmh40" for 40 without.'
            )
        self._facts = [
            f"Commands from 0 to 1 give {low:g} to {high:g} V on the {count} {name}."
            for name, count, low, high in zip(_PARTS, counts, lows, highs, strict=True)
            if count
        ]
        self._facts.append(
            "The segments' places are not known, so a command's map only lists them."
        )
        return arms

    def _set_compensation(self, part: int) -> None:
        """Whether it starts enabled is not published, and another program may have set it."""
        asked = self._options.hysteresis_compensation
        try:
            self._call("TLDFM_enable_hysteresis_compensation", part, asked is not False)
        except Unsupported:
            if asked:
                raise
            self._facts.append(
                f"The device cannot compensate the hysteresis of its {_PARTS[part]}."
            )

    def _relax(self) -> None:
        """The library only works out each pattern of its dying swing. They must all be sent."""
        volts, left = np.zeros(len(self._low)), c_int32()
        part = _BOTH if self._has_arms else _MIRROR
        arms = volts[_SEGMENTS:].ctypes.data if self._has_arms else None
        for step in range(_MOST_RELAX_STEPS):
            self._call("TLDFMX_relax", part, step == 0, False, volts.ctypes.data, arms, byref(left))
            self._send(volts)
            if left.value <= 0:
                return
        raise facesheet.DeviceError("the relaxing does not end. Set mirror.relax = false.")

    def _send(self, volts: facesheet.Array) -> None:
        if self._has_arms:
            self._call("TLDFM_set_voltages", volts.ctypes.data, volts[_SEGMENTS:].ctypes.data)
        else:
            self._call("TLDFM_set_segment_voltages", volts.ctypes.data)
