"""The keys of `zernike`."""

import attrs

from facesheet_zernike._numbering import Order


@attrs.frozen
class Options:
    modes: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(1))
    )
    order: Order = "noll"
    rotation_deg: float = 0.0
    mirrored: bool = False
