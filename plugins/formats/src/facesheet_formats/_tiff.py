"""TIFF images and stacks."""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image

from facesheet import FileData, FileFormat, InputError
from facesheet_formats._kinds import Choose
from facesheet_formats._pictures import grey, through_palette


def read(path: Path, choose: Choose) -> FileData:
    with _faults_raised(), tifffile.TiffFile(path) as file:
        every = [series for series in file.series if not series.keyframe.is_reduced]
        # A recorder that appends frame after frame makes a series of each.
        if len(every) > 1 and len({(series.shape, series.axes) for series in every}) == 1:
            choose({"": (len(every), *every[0].shape)})
            chosen, values = every[0], np.stack([_grey(series, path) for series in every])
        else:
            named = {str(index) if len(every) > 1 else "": s for index, s in enumerate(every)}
            chosen = named[choose({name: s.shape for name, s in named.items()})]
            values = _grey(chosen, path)
        # ImageJ keeps a camera's counts as the indices, and its display colours as the palette.
        if chosen.keyframe.photometric == tifffile.PHOTOMETRIC.PALETTE:
            return through_palette(values)
        # ImageJ's `unit` is that of a pixel's width, so only a JSON description counts.
        described = (file.shaped_metadata or [{}])[0]
        unit = described.get("unit") or described.get("units")
        return FileData(values, None if unit is None else str(unit))


def _grey(series: tifffile.TiffPageSeries, path: Path) -> NDArray[Any]:
    page = series.keyframe
    if math.prod(page.chunks) > FileFormat.LIMIT_VALUES:
        raise InputError("it is stored in tiles beyond the limit. Use smaller ones.")
    if page.compression in tifffile.TIFF.DECOMPRESSORS:
        values = series.asarray()
    else:
        values = _through_pillow(series, path)
    if page.photometric == tifffile.PHOTOMETRIC.RGB and "S" in series.axes:
        return grey(np.moveaxis(values, series.axes.index("S"), 0))
    if "GDAL_NODATA" in page.tags:
        values = np.where(values == page.nodata, np.nan, values)
    return values


def _through_pillow(series: tifffile.TiffPageSeries, path: Path) -> NDArray[Any]:
    """For LZW, which many cameras' programs write, and tifffile alone does not unpack."""
    frames = []
    with Image.open(path) as image:
        for page in series.pages:
            assert page is not None
            image.seek(page.index)
            frames.append(np.asarray(image))
    return np.stack(frames).astype(series.dtype).reshape(series.shape)


@contextlib.contextmanager
def _faults_raised() -> Iterator[None]:
    """tifffile only logs that pages or strips are missing, and reads on."""
    faults = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or "invalid" in record.getMessage():
            faults.append(record.getMessage())
        return False

    log = logging.getLogger("tifffile")
    log.addFilter(note)
    try:
        yield
    finally:
        log.removeFilter(note)
    if faults:
        raise ValueError(faults[0])
