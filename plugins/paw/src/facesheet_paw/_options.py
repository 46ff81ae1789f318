"""The keys of `paw`."""

from pathlib import Path
from typing import Literal

import attrs
from attrs.validators import ge, gt, le, lt, optional


@attrs.frozen(kw_only=True)
class Options:
    na: float = attrs.field(default=0.04, validator=[gt(0), lt(1)])
    source: Literal["square", "round"] = "square"
    pixel_um: float = attrs.field(default=8.889, validator=[gt(0), le(1e6)])
    rim_px: int | None = attrs.field(default=None, validator=optional(ge(0)))
    rim_fit: Literal["median", "plane"] = "median"
    alignment: Path | Literal[False] | None = None
    drive_moves: Literal["away", "toward"] = "away"
