"""`facesheet serve`: a bench that stays up, for a browser and for other programs."""

from collections.abc import Iterator

import facesheet


@facesheet.hookimpl
def facesheet_commands() -> Iterator[facesheet.Command]:
    summary = "keep a bench open, for a browser and for other programs"
    yield facesheet.Command.from_module("serve", summary, "facesheet_serve._command")
