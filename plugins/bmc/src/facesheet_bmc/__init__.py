"""Boston Micromachines mirrors."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import attrs
from attrs.validators import ge, le, optional

import facesheet


@attrs.frozen
class _Options:
    serial: str = attrs.field()
    library: Path | None = None
    actuators: Literal[137, 140, 648, 952, 1020] = 140
    first_channel: int | None = attrs.field(default=None, validator=optional(ge(0)))
    flat: Path | None = None
    flat_scale: Literal["fraction", "bipolar", "um", "volts"] | None = None
    settle_s: float = attrs.field(default=0.001, validator=[ge(0), le(60)])

    @serial.validator
    def _check_serial(self, _: object, serial: str) -> None:
        if len(serial) != 11 or not (serial.isascii() and serial.isprintable()):
            raise ValueError('serial has exactly 11 characters, in quotes, as in "17DW019#053"')


def _build(options: _Options, context: facesheet.Context) -> object:
    from facesheet_bmc._mirror import BmcMirror

    return BmcMirror(options)


@facesheet.hookimpl
def facesheet_mirrors() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("bmc", _Options, _build)
