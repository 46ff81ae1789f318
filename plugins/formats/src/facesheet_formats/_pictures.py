"""PNG and BMP, as cameras' programs save their frames."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from facesheet import FileData, InputError
from facesheet_formats._kinds import Choose

_PNG_DEPTH_AT = 24


def read(path: Path, choose: Choose) -> FileData:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # `choose` has the limit
        with Image.open(path, formats=["PNG", "BMP"]) as image:
            choose({"": (image.height, image.width)})
            if getattr(image, "n_frames", 1) > 1:
                raise InputError("it is an animation. Save a file for each frame, or a TIFF stack.")
            values = np.asarray(image)
            if image.mode == "P":
                return through_palette(values, np.reshape(image.getpalette() or [], (-1, 3)))
            is_png = image.format == "PNG"
    if values.ndim == 2:  # older Pillows widen 16 bits to 32
        return FileData(values.astype(np.uint16) if values.dtype == np.int32 else values)
    with path.open("rb") as file:
        if is_png and file.read(_PNG_DEPTH_AT + 1)[-1] == 16:
            raise InputError(
                "it has several channels of 16 bits, which are not read. Save it grey."
            )
    return FileData(values[..., 0] if values.shape[-1] == 2 else grey(np.moveaxis(values, -1, 0)))


def grey(channels: NDArray[Any]) -> NDArray[Any]:
    red, green, blue = channels[:3]
    if np.array_equal(red, green) and np.array_equal(red, blue):
        return np.asarray(red)
    raise InputError(
        "it is a colour picture, which holds neither heights nor counts. Save it in grey."
    )


def through_palette(indices: NDArray[Any], palette: NDArray[Any] | None = None) -> FileData:
    """The levels of a grey `palette`, which has a row of three an index; or else the indices."""
    reason = (
        "it is a picture: its values are indices into a palette, not heights. "
        "Save the heights themselves, as floating-point numbers."
    )
    if palette is not None and not np.ptp(palette[np.unique(indices)], axis=1).any():
        return FileData(palette[:, 0].astype(np.uint8)[indices], not_a_surface=reason)
    remark = "it has a palette, which is ignored: its indices are taken as counts."
    return FileData(indices, notes=(remark,), not_a_surface=reason)
