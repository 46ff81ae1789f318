"""ALPAO mirrors."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import attrs
from attrs.validators import deep_iterable, ge, gt, le, max_len, optional

import facesheet


@attrs.frozen
class _Options:
    serial: str = attrs.field()
    library: Path | None = None
    actuators: Literal[69, 97, 241, 277] | None = None
    rows: tuple[int, ...] = attrs.field(default=(), validator=deep_iterable(le(128), max_len(128)))
    max_sum_of_squares: float | None = attrs.field(default=None, validator=optional(gt(0)))
    settle_s: float = attrs.field(default=0.005, validator=[ge(0), le(60)])

    @serial.validator
    def _check_serial(self, _: object, serial: str) -> None:
        if not (serial and serial.isascii() and serial.isprintable()):
            raise ValueError('serial is the name on the back of the mirror, as in "BAX150"')


def _build(options: _Options, context: facesheet.Context) -> object:
    from facesheet_alpao._mirror import AlpaoMirror

    return AlpaoMirror(options)


@facesheet.hookimpl
def facesheet_mirrors() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("alpao", _Options, _build)
