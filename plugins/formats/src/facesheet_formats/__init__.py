"""FITS, MATLAB, HDF5, TIFF and Zygo files, and a camera that replays recorded frames."""

from collections.abc import Iterator

import facesheet
from facesheet_formats import _camera, _kinds


@facesheet.hookimpl
def facesheet_formats() -> Iterator[facesheet.FileFormat]:
    yield from _kinds.FORMATS


@facesheet.hookimpl
def facesheet_cameras() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("files", _camera.Options, _camera.build)
