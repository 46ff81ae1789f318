"""A calibration in about sixteen frames, and a few frames that find a moved mirror again."""

from collections.abc import Iterator

import attrs
from attrs.validators import ge, gt, le, optional

import facesheet


@attrs.frozen
class Options:
    spread: float = attrs.field(default=0.15, validator=[gt(0), le(1)])
    """The most that an actuator is moved from the mean."""
    mean: float | None = attrs.field(default=None, validator=optional([ge(0), le(1)]))


def _build_quick(options: Options, context: facesheet.Context) -> object:
    from facesheet_quick._method import Quick

    return Quick(options, context.seed)


def _build_register(options: Options, context: facesheet.Context) -> object:
    from facesheet_quick._register import Register

    return Register(options, context.seed)


@facesheet.hookimpl
def facesheet_calibrations() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("quick", Options, _build_quick)
    yield facesheet.Provider("register", Options, _build_register)
