"""The Shack-Hartmann sensor."""

from collections.abc import Iterator

import facesheet
from facesheet_shack_hartmann._options import Options


def _build(options: Options, context: facesheet.Context) -> object:
    from facesheet_shack_hartmann._sensor import ShackHartmann  # needs SciPy

    return ShackHartmann(options, context)


@facesheet.hookimpl
def facesheet_sensors() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("shack-hartmann", Options, _build)
