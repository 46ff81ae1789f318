"""The keys of a profile's [sensor.camera] table."""

import attrs
from attrs.validators import deep_iterable, ge, gt, le, min_len


@attrs.frozen
class Options:
    serial: str = attrs.field(validator=min_len(1))
    exposure_us: float = attrs.field(default=10_000.0, validator=gt(0))
    gain_db: float = 0.0
    size_px: tuple[int, int] | None = attrs.field(default=None)
    offset_px: tuple[int, int] = attrs.field(default=(0, 0), validator=deep_iterable(ge(0)))
    average: int = attrs.field(default=1, validator=[ge(1), le(10_000)])

    @size_px.validator
    def _positive(self, _: object, size: tuple[int, int] | None) -> None:
        if size is not None and min(size) < 1:
            raise ValueError("'size_px' must be [rows, columns], both 1 or more")
