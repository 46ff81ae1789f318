"""The keys of `sim-paw`."""

from typing import Literal

import attrs
from attrs.validators import deep_iterable, ge, gt, le, lt

_Flip = Literal["", "x", "y", "xy"]
_Shift = tuple[float, float]


@attrs.frozen(kw_only=True)
class PawOptions:
    """Lists go by place in the frame: top left, top right, bottom left, bottom right."""

    na: float = attrs.field(default=0.04, validator=[gt(0), lt(1)])
    source: Literal["square", "round"] = "square"
    pixel_um: float = attrs.field(default=8.889, validator=[gt(0), le(1e6)])
    electrons: float = attrs.field(default=5000.0, validator=[ge(0), le(1e9)])
    read_noise_e: float = attrs.field(default=2.4, validator=[ge(0), le(1e4)])
    black_counts: float = attrs.field(default=16.0, validator=[ge(0), le(4095)])
    texture: float = attrs.field(default=0.03, validator=[ge(0), le(0.3)])
    gains: tuple[float, float, float, float] = attrs.field(
        default=(1.0, 0.96, 1.03, 0.98), validator=deep_iterable([ge(0), le(100)])
    )
    shifts_px: tuple[_Shift, _Shift, _Shift, _Shift] = attrs.field(
        default=((0.0, 0.0), (0.6, -1.3), (-0.8, 0.4), (1.2, 0.7)),
    )
    flips: tuple[_Flip, _Flip, _Flip, _Flip] = ("", "", "", "")
    quadrants: str = attrs.field(default="ABCD")
    border_px: int = attrs.field(default=0, validator=[ge(0), le(1000)])

    @shifts_px.validator
    def _near(self, _: object, value: tuple[_Shift, ...]) -> None:
        if any(abs(pixels) > 200 for shift in value for pixels in shift):
            raise ValueError("'shifts_px' must lie within 200 pixels")

    @quadrants.validator
    def _each_once(self, _: object, value: str) -> None:
        if sorted(value) != list("ABCD"):
            raise ValueError("'quadrants' must hold A, B, C and D once each")
