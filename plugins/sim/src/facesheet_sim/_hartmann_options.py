"""The keys of `sim-hartmann`."""

from typing import Literal

import attrs
from attrs.validators import ge, gt, le, optional


@attrs.frozen(kw_only=True)
class HartmannOptions:
    grid: Literal["square", "hexagonal"] = "square"
    pitch_px: float = attrs.field(default=15.0, validator=[ge(5), le(1000)])
    rotation_deg: float = 0.0
    shift_px: tuple[float, float] = (0.0, 0.0)
    pixel_um: float = attrs.field(default=10.0, validator=[ge(0.01), le(10_000)])
    focal_length_mm: float = attrs.field(default=5.0, validator=[ge(0.01), le(100_000)])
    pupil_px: float | None = attrs.field(default=None, validator=optional(gt(0)))
    placement_error_px: float = attrs.field(default=0.0, validator=[ge(0), le(10)])
    exposure: float = attrs.field(default=0.6, validator=[ge(0), le(1000)])
