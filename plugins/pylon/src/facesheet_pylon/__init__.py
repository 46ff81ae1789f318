"""Basler cameras."""

from collections.abc import Iterator

import facesheet
from facesheet_pylon._camera import Basler
from facesheet_pylon._options import Options


@facesheet.hookimpl
def facesheet_cameras() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("pylon", Options, lambda options, context: Basler(options))
