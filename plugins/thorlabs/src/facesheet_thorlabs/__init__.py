"""Thorlabs' piezo deformable mirrors."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import attrs
from attrs.validators import ge, le

import facesheet


@attrs.frozen
class _Options:
    serial: str | None = None
    library: Path | None = None
    hysteresis_compensation: bool | None = None
    relax: bool = False
    settle_s: float = attrs.field(default=0.01, validator=[ge(0), le(60)])


def _build(has_arms: bool, options: _Options, context: facesheet.Context) -> object:
    from facesheet_thorlabs._mirror import ThorlabsMirror

    return ThorlabsMirror(options, has_arms)


@facesheet.hookimpl
def facesheet_mirrors() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("dmp40", _Options, partial(_build, True))
    yield facesheet.Provider("dmh40", _Options, partial(_build, False))
