"""From a raw frame to the tilt of the light at each pixel, as a share of the source's NA."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet import Mask
from facesheet_paw import _shadows
from facesheet_paw._alignment import Alignment
from facesheet_paw._shadows import Signals
from facesheet_paw._subimage import Image

SATURATED = 0.98  # of full scale
DARK = 0.01  # of full scale
_DIM = 0.1  # of the usual brightness
_RANGE = 0.98  # of the signal, which sticks at 1
_BAD_MISFIT = 0.1  # and none counts for more
_BAND_PX = 50_000  # so that a band's arrays stay in the processor's cache


class Tilts(NamedTuple):
    down: Image
    across: Image
    valid: Mask
    too_steep: Mask
    """Other invalid pixels are the light's fault."""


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


def _is_gentle(signal: Image) -> bool:
    return bool(signal.max() <= _shadows.STEEP and signal.min() >= -_shadows.STEEP)


class SlopeReader:
    def __init__(self, alignment: Alignment, full_scale: float, round_source: bool) -> None:
        self._alignment, self._images = alignment, alignment.images()
        self._full_scale = full_scale
        self._table = _round_source_table() if round_source else None
        self._usual_level: float | None = alignment.info.get("level")
        self._fields = None  # and then no image is shifted, or has a weight
        if alignment.dark is not None and alignment.gain is not None:
            weights = np.array([[[image.weight]] for image in self._images], np.float32)
            self._fields = alignment.dark / weights, alignment.gain * weights
        rows, columns = alignment.common
        height = max(1, _BAND_PX // columns)
        self._bands = [slice(top, min(top + height, rows)) for top in range(0, rows, height)]
        self._signals = Signals(*np.empty((4, rows, columns), np.float32))

    def read(self, frame: NDArray[Any]) -> Tilts:
        """The tilts are overwritten by the next frame's."""
        signals = self._signals
        unequal, steep, beyond = np.zeros((3, *self._alignment.common), bool)
        with np.errstate(all="ignore"):
            for band in self._bands:
                part = self._read_band(frame, band, unequal[band])
                if not (_is_gentle(part.down) and _is_gentle(part.across)):
                    steepest = np.maximum(np.abs(part.down), np.abs(part.across))
                    np.greater(steepest, _shadows.STEEP, out=steep[band])
                    np.greater_equal(steepest, _RANGE, out=beyond[band])
            level = self._checked_level(signals.total, frame)
            valid = signals.total > _DIM * 4 * level
            shadow = _shadows.shadowed(
                signals, unequal, valid, self._table is not None, self._fields is not None
            )
            if steep.any():
                # A shadow on most of the frame sets its level. With a dark frame it is `beyond`.
                earlier = None if self._alignment.info.get("has_dark") else self._usual_level
                usual_total = 4 * max(level, earlier or 0.0)
                valid &= ~(beyond | _shadows.half_lit(signals, steep & valid, usual_total))
            valid.put(shadow, False)
            if self._table is not None:
                self._straighten(self._table)
        return Tilts(signals.down, signals.across, valid, beyond)

    def misfit(self, frame: NDArray[Any]) -> float:
        """How far the four images are from being of one surface, as a sum of squares."""
        valid = self.read(frame).valid
        squares = np.minimum(self._signals.misfit(np.flatnonzero(valid)) ** 2, _BAD_MISFIT**2)
        lost = np.count_nonzero(self._alignment.lit()) - squares.size
        return float(squares.sum(dtype=float) + lost * _BAD_MISFIT**2)

    def _read_band(self, frame: NDArray[Any], band: slice, unequal: Mask) -> Signals:
        images, clipped, rows = [], [], range(band.start, band.stop)
        # Within range a square source leaves no quadrant unlit, so a zero is a dead pixel.
        floor = 0.0 if self._table is None else -np.inf
        ceiling = SATURATED * self._full_scale
        for index, place in enumerate(self._images):
            block = place.block(frame, rows)
            if not (block.max() < ceiling and block.min() > floor):
                unusable = ~((block < ceiling) & (block > floor))
                clipped.append(place.resample(unusable.astype(np.float32), rows) > 0)
            image = place.resample(block, rows)
            if self._fields is not None:
                dark, gain = self._fields
                image -= dark[index, band]
                image *= gain[index, band]
            images.append(image)
        a, b, c, d = images
        part = down, across, total, imbalance = Signals(*(image[band] for image in self._signals))
        _shadows.compare(a * d, b * c, imbalance, unequal, self._fields is not None)
        np.add(a, d, out=total)
        total += b
        total += c
        d -= a
        b -= c
        np.divide(np.add(d, b, out=a), total, out=across)
        np.divide(np.subtract(d, b, out=a), total, out=down)
        for mask in clipped:
            np.copyto(total, np.nan, where=mask)
        return part

    def _straighten(self, table: Image) -> None:
        for band in self._bands:
            for signal in (self._signals.down[band], self._signals.across[band]):
                steps = (np.abs(signal) * len(table)).astype(np.intp)
                signal *= table.take(steps, mode="clip")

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
