"""The Zernike basis."""

from collections.abc import Iterator

import facesheet
from facesheet_zernike._options import Options


def _build(options: Options, context: facesheet.Context) -> facesheet.Basis:
    from facesheet_zernike._basis import Zernike

    return Zernike(options, context)


@facesheet.hookimpl
def facesheet_bases() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("zernike", Options, _build)
