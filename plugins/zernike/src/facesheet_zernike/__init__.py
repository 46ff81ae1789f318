"""The Zernike basis."""

from collections.abc import Iterator

import attrs

import facesheet


@attrs.frozen
class _Options:
    modes: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(1))
    )


def _build(options: _Options, context: facesheet.Context) -> facesheet.Basis:
    from facesheet_zernike._basis import Zernike

    return Zernike(options.modes, context)


@facesheet.hookimpl
def facesheet_bases() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("zernike", _Options, _build)
