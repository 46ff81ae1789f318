"""The keys of `shack-hartmann`."""

from pathlib import Path

import attrs
from attrs.validators import ge, gt, le, lt


@attrs.frozen(kw_only=True)
class Options:
    pixel_um: float = attrs.field(default=10.0, validator=[ge(0.01), le(10_000)])
    focal_length_mm: float = attrs.field(default=5.0, validator=[ge(0.01), le(100_000)])
    reference: Path | None = None
    threshold: float = attrs.field(default=0.2, validator=[gt(0), lt(1)])
    compiled: bool = True
    binning: int = attrs.field(default=1, validator=[ge(1), le(256)])
