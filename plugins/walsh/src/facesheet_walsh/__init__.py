"""Walsh bases on square and round apertures."""

from collections.abc import Iterator

import facesheet
from facesheet_walsh import _polar, _square


@facesheet.hookimpl
def facesheet_bases() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("walsh", _square.Options, _square.SquareWalsh)
    yield facesheet.Provider("polar-walsh", _polar.Options, _polar.PolarWalsh)
