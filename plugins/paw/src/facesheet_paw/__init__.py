"""The partitioned aperture wavefront sensor."""

from collections.abc import Iterator

import facesheet
from facesheet_paw._options import Options


def _build(options: Options, context: facesheet.Context) -> object:
    from facesheet_paw._sensor import PawSensor  # needs SciPy

    return PawSensor(options, context)


@facesheet.hookimpl
def facesheet_sensors() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("paw", Options, _build)
