"""`facesheet shape`: a target in open loop."""

from collections.abc import Iterator

import facesheet


@facesheet.hookimpl
def facesheet_commands() -> Iterator[facesheet.Command]:
    summary = "make the target from a stored calibration, with no sensor"
    yield facesheet.Command.from_module("shape", summary, "facesheet_shape._command")
