"""Other programs' files: their formats, a camera that replays them, and `facesheet import`."""

from collections.abc import Iterator

import facesheet


@facesheet.hookimpl
def facesheet_formats() -> Iterator[facesheet.FileFormat]:
    from facesheet_formats import _kinds

    yield from _kinds.FORMATS


@facesheet.hookimpl
def facesheet_cameras() -> Iterator[facesheet.Provider]:
    from facesheet_formats import _camera

    yield facesheet.Provider("files", _camera.Options, _camera.build)


@facesheet.hookimpl
def facesheet_commands() -> Iterator[facesheet.Command]:
    summary = "make a calibration from other software's influence functions"
    yield facesheet.Command.from_module("import", summary, f"{__name__}._import")
