"""From a raw frame to the tilt of the light at each pixel, as a share of the source's NA."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet import Mask
from facesheet_paw._alignment import Alignment
from facesheet_paw._subimage import Image

SATURATED = 0.98  # of full scale
DARK = 0.01  # of full scale
_DIM = 0.1  # of the usual brightness
_RANGE = 0.98  # of the signal, which sticks at 1
_BAND_PX = 30_000  # so that a band's arrays stay in the processor's cache


class Tilts(NamedTuple):
    down: Image
    across: Image
    valid: Mask
    in_range: Mask
    """False where the surface is too steep; other invalid pixels are the light's fault."""


def _round_source_table(size: int = 4096) -> Image:
    """Tilt over signal, at equal steps of the signal. A disc crosses an edge ever more slowly."""
    tilt = np.linspace(0, 1, 8 * size)
    signal = 2 / np.pi * (np.arcsin(tilt) + tilt * np.sqrt(1 - tilt**2))
    steps = (np.arange(size) + 0.5) / size
    return np.asarray(np.interp(steps, signal, tilt) / steps, np.float32)


def lit_level(image: NDArray[Any]) -> float:
    """The median of the pixels that have light."""
    step = max(1, min(image.shape) // 64)
    sample = image[::step, ::step]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return 0.0
    lit = sample[sample > 0.2 * np.percentile(sample, 98)]
    return float(np.median(lit)) if lit.size else 0.0


class SlopeReader:
    def __init__(self, alignment: Alignment, full_scale: float, round_source: bool) -> None:
        self._alignment, self._images = alignment, alignment.images()
        self._full_scale = full_scale
        self._table = _round_source_table() if round_source else None
        self._limit = _RANGE
        if self._table is not None:
            self._limit *= float(self._table[int(_RANGE * len(self._table))])
        self._usual_level: float | None = alignment.info.get("level")

    def read(self, frame: NDArray[Any]) -> Tilts:
        rows, columns = shape = self._alignment.common
        down, across, total = (np.empty(shape, np.float32) for _ in range(3))
        in_range, height = np.empty(shape, bool), max(1, _BAND_PX // columns)
        with np.errstate(all="ignore"):
            for top in range(0, rows, height):
                band = slice(top, min(top + height, rows))
                self._read_band(frame, band, down[band], across[band], total[band])
                steepest = np.maximum(np.abs(down[band]), np.abs(across[band]))
                np.logical_not(steepest >= self._limit, out=in_range[band])
        valid = total > _DIM * 4 * self._checked_level(total, frame)
        valid &= in_range
        return Tilts(down, across, valid, in_range)

    def _read_band(
        self, frame: NDArray[Any], band: slice, down: Image, across: Image, total: Image
    ) -> None:
        alignment, images, clipped = self._alignment, [], []
        # Within range a square source leaves no quadrant unlit, so a zero is a dead pixel.
        floor = 0.0 if self._table is None else -np.inf
        ceiling = SATURATED * self._full_scale
        for index, place in enumerate(self._images):
            block, start = place.block(frame, band)
            image = place.resample(block, start, band)
            if not (block.max() < ceiling and block.min() > floor):
                unusable = ~((block < ceiling) & (block > floor))
                clipped.append(place.resample(unusable, start, band) > 0)
            if alignment.dark is not None and alignment.gain is not None:
                image -= alignment.dark[index, band]
                image *= alignment.gain[index, band]
            images.append(image)
        a, b, c, d = images
        np.add(a + b, c + d, out=total)
        d -= a
        b -= c
        np.divide(d + b, total, out=across)
        np.divide(d - b, total, out=down)
        if self._table is not None:
            for signal in (down, across):
                steps = (np.abs(signal) * len(self._table)).astype(np.int32)
                signal *= self._table.take(steps, mode="clip")
        for mask in clipped:
            total[mask] = np.nan

    def _checked_level(self, total: Image, frame: NDArray[Any]) -> float:
        """The counts in one image. A camera's black level alone would read as a flat mirror."""
        level = lit_level(total) / 4
        if level >= max(DARK * self._full_scale, _DIM * (self._usual_level or 0.0)):
            self._usual_level = self._usual_level or level
            return level
        raw = lit_level(frame)
        if raw >= SATURATED * self._full_scale:
            raise facesheet.FrameError(
                "the frame is saturated. Shorten the exposure, or dim the light."
            )
        if raw >= max(DARK * self._full_scale, 0.5 * (self._usual_level or 0.0)):
            raise facesheet.FrameError(
                "no part of the mirror is lit in all four images. Check that it is not tilted "
                "beyond the sensor's range, and run `facesheet align` to find the images."
            )
        raise facesheet.FrameError(
            f"the frame is dark: {raw:.3g} counts of {self._full_scale:g}. Check that the light "
            "is on and the beam is clear, or lengthen the exposure."
        )
