"""The keys of a profile's [sensor.camera] table."""

from pathlib import Path
from typing import Literal

import attrs
from attrs import validators

EMULATOR = "BaslerCamEmu"
# Those that need no unpacking, in order of preference.
PIXEL_BITS = {"Mono16": 16, "Mono12": 12, "Mono10": 10, "Mono8": 8}

_KEY_FOR_NODE = {
    "ExposureTime": "exposure_us",
    "ExposureTimeAbs": "exposure_us",
    "Gain": "gain_db",
    "Height": "size_px",
    "Width": "size_px",
    "OffsetX": "offset_px",
    "OffsetY": "offset_px",
}
_TRIGGER_NODES = ("AcquisitionMode", "TriggerMode", "TriggerSelector", "TriggerSource")


@attrs.frozen(kw_only=True)
class Options:
    serial: str = attrs.field(validator=validators.min_len(1))
    transport: Literal["BaslerUsb", "BaslerGigE", "BaslerGTC/Basler/CXP", "BaslerCamEmu"] = (
        "BaslerUsb"
    )
    exposure_us: float = attrs.field(default=10_000.0, validator=validators.gt(0))
    gain_db: float = 0.0
    size_px: tuple[int, int] | None = attrs.field(default=None)
    offset_px: tuple[int, int] = attrs.field(
        default=(0, 0), validator=validators.deep_iterable(validators.ge(0))
    )
    average: int = attrs.field(default=1, validator=[validators.ge(1), validators.le(10_000)])
    files: Path | None = attrs.field(default=None)
    nodes: dict[str, bool | int | float | str] = attrs.field(factory=dict)

    @size_px.validator
    def _not_empty(self, _: object, size: tuple[int, int] | None) -> None:
        if size is not None and min(size) < 1:
            raise ValueError("'size_px' must be at least one pixel each way")

    @files.validator
    def _only_emulated(self, _: object, files: Path | None) -> None:
        if files is not None and self.transport != EMULATOR:
            raise ValueError(f"'files' plays only on the emulator: set transport = \"{EMULATOR}\"")

    @nodes.validator
    def _not_the_drivers(self, _: object, nodes: dict[str, object]) -> None:
        for name in nodes:
            if name in _KEY_FOR_NODE:
                raise ValueError(f"'nodes' may not set {name}: use the key {_KEY_FOR_NODE[name]}")
            if name in _TRIGGER_NODES:
                raise ValueError(f"'nodes' may not set {name}: the driver triggers each frame")
        if nodes.get("PixelFormat", "Mono8") not in PIXEL_BITS:
            raise ValueError(f"'nodes' may set PixelFormat only to {', '.join(PIXEL_BITS)}")
