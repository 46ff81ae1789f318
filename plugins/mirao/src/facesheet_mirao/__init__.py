"""Imagine Optic's Mirao 52-e."""

from collections.abc import Iterator
from pathlib import Path

import attrs
from attrs.validators import ge, le

import facesheet


@attrs.frozen
class _Options:
    library: Path | None = None
    flat: Path | None = attrs.field(default=None)
    smooth: bool = False
    settle_s: float = attrs.field(default=0.02, validator=[ge(0), le(60)])

    @flat.validator
    def _check_flat(self, _: object, flat: Path | None) -> None:
        if flat is not None and flat.suffix.lower() != ".mro":
            raise ValueError("flat is one of the vendor's .mro files. Give any other as drive.rest")


def _build(options: _Options, context: facesheet.Context) -> object:
    from facesheet_mirao._mirror import MiraoMirror

    return MiraoMirror(options)


@facesheet.hookimpl
def facesheet_mirrors() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("mirao52e", _Options, _build)
