"""FITS images. Row 0 is the first row in the file, which viewers draw at the bottom."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from astropy.io import fits

from facesheet import FileData
from facesheet_formats._kinds import Choose


def read(path: Path, choose: Choose) -> FileData:
    # Cameras write headers that break the standard in harmless ways; missing data still raises.
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        with fits.open(file, memmap=False) as hdus:
            images = {}
            for index, hdu in enumerate(hdus):
                if hdu.is_image and hdu.shape:
                    images[hdu.name if hdu.name and hdu.name not in images else str(index)] = hdu
            hdu = images[choose({name: tuple(image.shape) for name, image in images.items()})]
            unit = hdu.header.get("BUNIT") or hdus[0].header.get("BUNIT")
            blank = hdu.header.get("BLANK")
            offset = hdu.header.get("BZERO", 0)
            values = hdu.data
            if blank is not None and values.dtype.kind in "iu":  # astropy leaves these unmarked
                values = np.ma.masked_equal(values, blank + offset)
            return FileData(values, None if unit is None else str(unit))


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
