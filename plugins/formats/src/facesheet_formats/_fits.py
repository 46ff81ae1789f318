"""FITS images. Row 0 is the first row in the file, which viewers draw at the bottom."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from facesheet import FileData, FileFormat, InputError
from facesheet_formats._kinds import Choose, preferring

_UNIT_KEYS = ("BUNIT", "BUNITS", "ZUNIT", "UNIT", "UNITS")
_MOST_METRES = 1e-4


def read(path: Path, choose: Choose) -> FileData:
    with _hdus(path) as hdus:
        images = {}
        for index, hdu in enumerate(hdus):
            if hdu.is_image and hdu.shape:
                images[hdu.name if hdu.name and hdu.name not in images else str(index)] = hdu
        if not images and len(hdus) > 1:
            raise InputError("it holds FITS tables, and only images are read. Save an image.")
        shapes, masked = {name: tuple(i.shape) for name, i in images.items()}, _is_masked(hdus)
        hdu = images[preferring(choose, shapes, list(images)[:1] if masked else [])]
        stated = (header.get(key) for key in _UNIT_KEYS for header in (hdu.header, hdus[0].header))
        unit = next(map(str, filter(None, stated)), None)
        if masked and hdu is hdus[0]:
            return _under_mask(hdu.data, hdus[1].data != 0, unit)
        blank = hdu.header.get("BLANK")
        offset = hdu.header.get("BZERO", 0)
        values = hdu.data
        if blank is not None and values.dtype.kind in "iu":  # astropy leaves these unmarked
            values = np.ma.masked_equal(values, blank + offset)
        return FileData(values, unit)


def read_back(path: Path) -> Iterator[tuple[str, FileData]]:
    with _hdus(path) as hdus:
        for key, value in hdus[0].header.items():
            yield key.lower(), FileData(np.asarray(value))
        for hdu in hdus[1:]:
            if hdu.is_image and 0 < math.prod(hdu.shape) <= FileFormat.LIMIT_VALUES:
                yield hdu.name.lower(), FileData(np.asarray(hdu.data), hdu.header.get("BUNIT"))


@contextlib.contextmanager
def _hdus(path: Path) -> Iterator[fits.HDUList]:
    # Cameras write headers that break the standard in harmless ways; missing data still raises.
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        with fits.open(file, memmap=False) as hdus:
            yield hdus


def _is_masked(hdus: fits.HDUList) -> bool:
    """As Arcetri's software stores a masked array: floats, then a nameless map of flags."""
    if len(hdus) < 2 or hdus[1].name or not hdus[1].is_image or hdus[0].shape != hdus[1].shape:
        return False
    if not hdus[0].shape or math.prod(hdus[0].shape) > FileFormat.LIMIT_VALUES:
        return False
    if hdus[0].header["BITPIX"] > 0:
        return False
    flags = hdus[1].data
    return bool(np.isin(flags, (0, 1 if flags.dtype.kind == "f" else flags.max())).all())


def _under_mask(values: Any, is_set: Any, unit: str | None) -> FileData:
    def is_blank(side: Any) -> bool:
        return bool(side.sum() > 1 and len(np.unique(values[side])) == 1)

    # A flat within the pupil is blank too, so the mask is turned round only if it spares a corner.
    is_pupil = is_blank(~is_set) and not is_blank(is_set) and not is_set.flat[0]
    values = np.where(is_set != is_pupil, np.nan, values)
    notes = [f"its second HDU is taken as a mask, with {int(not is_pupil)} for no data."]
    if unit is None and 0 < np.abs(values).max(initial=0, where=np.isfinite(values)) < _MOST_METRES:
        unit = "m"
        notes.append("it states no unit, and is taken as metres, as such masked files are.")
    return FileData(values, unit, tuple(notes))


def write(path: Path, arrays: Mapping[str, FileData]) -> None:
    """Metadata go in the primary header, and each array in an extension of its name."""
    hdus = fits.HDUList([fits.PrimaryHDU()])
    for name, data in arrays.items():
        values = data.values
        if values.ndim == 0:
            hdus[0].header[name if len(name) <= 8 else f"HIERARCH {name.upper()}"] = values.item()
        elif values.dtype.kind == "U":
            text = np.char.encode(values, "ascii", "backslashreplace")
            hdus.append(fits.BinTableHDU(text.view([(name, text.dtype)]), name=name))
        else:
            hdus.append(
                fits.ImageHDU(values.view("u1") if values.dtype == bool else values, name=name)
            )
            if data.unit:
                hdus[-1].header["BUNIT"] = data.unit
    hdus.writeto(path, overwrite=True)
