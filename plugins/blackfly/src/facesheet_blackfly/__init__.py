"""FLIR Blackfly cameras."""

from collections.abc import Iterator

import facesheet
from facesheet_blackfly._camera import Blackfly
from facesheet_blackfly._options import Options


@facesheet.hookimpl
def facesheet_cameras() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("blackfly", Options, lambda options, context: Blackfly(options))
