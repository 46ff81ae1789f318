"""The tables that belong to the core. docs/profiles.md explains each key."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal

import attrs
from attrs.validators import ge, gt, le, lt, optional

from facesheet._contract.provider import DEFAULT_MEMORY_LIMIT_GB
from facesheet._files.context import Gain

_EXPONENT: list[Any] = [ge(0.1), le(10)]
_FRACTION: list[Any] = [ge(0), le(1)]
_Free = Literal["piston", "tilt", "defocus"]


@attrs.frozen
class TopLevel:
    seed: int = attrs.field(default=0, validator=ge(0))


@attrs.frozen
class DriveTable:
    min: float = attrs.field(default=0.0, validator=_FRACTION)
    max: float = attrs.field(default=1.0, validator=_FRACTION)
    rest: float | tuple[float, ...] | Path | None = None
    exponent: float | None = attrs.field(default=None, validator=optional(_EXPONENT))
    neighbour_step: float | None = attrs.field(default=None, validator=optional([gt(0), le(1)]))
    extra_settle_s: float = attrs.field(default=0.0, validator=[ge(0), le(3600)])
    fixed: dict[str, float] | None = None
    max_sum_abs: float | None = attrs.field(default=None, validator=optional(gt(0)))
    max_sum_of_squares: float | None = attrs.field(default=None, validator=optional(gt(0)))
    rest_scale: Literal["fraction", "bipolar", "um", "volts"] | None = None
    rest_last_row_first: bool = False
    gain_um: float | None = None
    range_volts: tuple[float, float] | None = None

    @property
    def _gain(self) -> Gain:
        return Gain(self.gain_um, self.range_volts, self.exponent)

    def __attrs_post_init__(self) -> None:
        if self.gain_um == 0:
            raise ValueError("gain_um is how far an actuator moves over its range, and is not 0")
        if self.range_volts is not None and self.range_volts[0] == self.range_volts[1]:
            raise ValueError("range_volts are those at commands 0 and 1, and must differ")
        if self.rest is None and (self.rest_scale or self.rest_last_row_first):
            raise ValueError("`rest_scale` and `rest_last_row_first` describe `rest`. Give one")
        for actuator, value in (self.fixed or {}).items():
            if not (actuator.isdecimal() and str(int(actuator)) == actuator):
                raise ValueError(
                    f'fixed takes actuator numbers from 0, as in {{ "63" = 0.5 }}, not {actuator!r}'
                )
            if not self.min <= value <= self.max:  # known even before a mirror tells its size
                raise ValueError(
                    f"fixed holds actuator {actuator} at {value:g}, outside drive.min = "
                    f"{self.min:g} to drive.max = {self.max:g}. Change one of them"
                )
        if self.min >= self.max:
            raise ValueError(f"min must be below max, and they are {self.min:g} and {self.max:g}")


@attrs.frozen
class WindowTable:
    size: int | tuple[int, int] | None = None
    centre: tuple[int, int] | None = None
    aperture: Literal["square", "circle", "ellipse"] = "square"
    obscuration: float = attrs.field(default=0.0, validator=[ge(0), lt(1)])
    mask: Path | None = None

    def __attrs_post_init__(self) -> None:
        if self.shape is not None and min(self.shape) < 1:
            raise ValueError("size must be at least 1 pixel")

    @property
    def shape(self) -> tuple[int, int] | None:
        return (self.size, self.size) if isinstance(self.size, int) else self.size


@attrs.frozen
class SurfaceFile:
    file: Path | None = None
    unit: str | None = None
    array: str | None = None
    resample: bool = False
    no_data: float | Literal["none"] | None = None
    wavefront: bool = False

    @property
    def to_surface(self) -> float:
        """A reflection doubles every height."""
        return 0.5 if self.wavefront else 1.0


@attrs.frozen
class TargetTable(SurfaceFile):
    basis: str | dict[str, Any] | None = None
    terms_um: dict[str, float] | None = None
    terms_file: Path | None = None
    smoothing_px: float = attrs.field(default=0.0, validator=[ge(0), le(1000)])
    smoothing_radius_px: int | None = attrs.field(
        default=None, validator=optional([ge(1), le(8000)])
    )
    offset_um: float = attrs.field(default=0.0, validator=[ge(-1000), le(1000)])
    ignore: tuple[_Free, ...] | _Free = ()

    @property
    def ignored(self) -> tuple[str, ...]:
        return (self.ignore,) if isinstance(self.ignore, str) else self.ignore

    def __attrs_post_init__(self) -> None:
        if self.file is not None and self.terms_um is not None:
            raise ValueError("a target is a `file` or `terms_um`, not both. Remove one")
        if self.terms_file is not None and (self.file or self.terms_um is not None):
            raise ValueError("a target from a `terms_file` has no `file` or `terms_um`. Remove one")
        if self.file is None and (
            self.resample or ((self.unit or self.array) and not self.terms_file)
        ):
            raise ValueError("`unit`, `array` and `resample` describe a `file`. Give one")


@attrs.frozen
class RunTable:
    iterations: int = attrs.field(default=30, validator=ge(1))
    stop_below_nm: float | None = attrs.field(default=None, validator=optional(ge(0)))
    inner_margin_px: int | None = attrs.field(default=None, validator=optional(ge(0)))
    observers: tuple[str, ...] = ()
    patience_s: float = attrs.field(default=3.0, validator=ge(0))
    watch: bool = True
    wavelength_nm: float | None = attrs.field(default=None, validator=optional(ge(100)))
    memory_limit_gb: float = attrs.field(default=DEFAULT_MEMORY_LIMIT_GB, validator=gt(0))


CORE_TABLES: dict[str, type] = {
    "": TopLevel,
    "drive": DriveTable,
    "window": WindowTable,
    "reference": SurfaceFile,
    "target": TargetTable,
    "run": RunTable,
}
