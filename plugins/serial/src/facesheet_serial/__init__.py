"""PI and Thorlabs tip/tilt mirrors over a serial port or TCP."""

from collections.abc import Iterator

import facesheet
from facesheet_serial._options import MdtOptions, PiOptions


def _build_pi(options: PiOptions, context: facesheet.Context) -> object:
    from facesheet_serial._pi_mirror import PiMirror

    return PiMirror(options)


def _build_mdt(options: MdtOptions, context: facesheet.Context) -> object:
    from facesheet_serial._mdt_mirror import MdtMirror

    return MdtMirror(options)


@facesheet.hookimpl
def facesheet_mirrors() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("pi-gcs", PiOptions, _build_pi)
    yield facesheet.Provider("mdt693b", MdtOptions, _build_mdt)
