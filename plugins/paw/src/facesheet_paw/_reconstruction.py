"""From a raw frame to a surface, with its zero taken from the undriven rim."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import facesheet
from facesheet import Array, Mask
from facesheet_paw._alignment import Alignment
from facesheet_paw._integrate import Integrator, bridge
from facesheet_paw._options import Options
from facesheet_paw._slopes import SlopeReader
from facesheet_paw._subimage import Image, Shape

_LEAST_RIM_PX = 8


def rim_width(options: Options, shape: Shape) -> int:
    if min(shape) < 4:
        raise facesheet.OptionError(
            f"images of {shape[0]} × {shape[1]} pixels are too small. Widen the camera's frame."
        )
    width = max(1, min(shape) // 25) if options.rim_px is None else options.rim_px
    if 2 * width >= min(shape):
        raise facesheet.OptionError(
            f"sensor.rim_px = {width} leaves nothing inside images of {shape[0]} × {shape[1]} "
            f"pixels. Keep it below {min(shape) / 2:g}."
        )
    return width


class Reconstruction:
    def __init__(self, options: Options, alignment: Alignment, full_scale: float) -> None:
        self._alignment, self._level_rim = alignment, options.rim_fit == "plane"
        self._slopes = SlopeReader(alignment, full_scale, options.source == "round")
        # Reflection doubles the angle.
        self._integrator = Integrator(step_um=options.na / 2 * options.pixel_um)
        self._rim = None
        if width := rim_width(options, alignment.common):
            self._rim = np.flatnonzero(_rim_of(alignment.lit(), width))

    def surface(self, frame: NDArray[Any]) -> Array:
        down, across, valid, in_range = self._slopes.read(frame)
        if complete := valid.all():
            heights = self._integrator.whole(down, across)
        else:
            known = bridge(down, across, valid, in_range)
            if known.all():
                heights = self._integrator.whole(down, across)
            else:
                known = self._main_piece(known)
                valid &= known
                heights = self._integrator.masked(down, across, known)
        self._set_zero(heights, valid)
        if not complete:
            np.copyto(heights, np.nan, where=~valid)
        if heights.shape == self._alignment.shape:
            return heights.astype(float)
        surface = np.full(self._alignment.shape, np.nan)
        surface[self._alignment.region] = heights
        return surface

    def _main_piece(self, known: Mask) -> Mask:
        """Nothing ties an island's height to the rest, so only one piece is kept."""
        labels, count = ndimage.label(known)
        if not count:
            raise facesheet.FrameError(
                "the whole surface is steeper than the sensor's range. Level the mirror, and "
                "check that all four images have light."
            )
        if count == 1:
            return known
        voters = labels.ravel() if self._rim is None else labels.take(self._rim)
        return np.asarray(labels == 1 + np.bincount(voters, minlength=2)[1:].argmax())

    def _set_zero(self, heights: Image, valid: Mask) -> None:
        if self._rim is None:
            heights -= heights.mean(where=valid, dtype=float)
            return
        rim = self._rim[valid.take(self._rim)]
        if rim.size < _LEAST_RIM_PX:
            raise facesheet.FrameError(
                "no valid pixel of the undriven rim is in view, so the surface has no zero. "
                "Run `facesheet align` to find the images' outline, widen sensor.rim_px, or set "
                "it to 0 to go without piston."
            )
        if not self._level_rim:
            heights -= np.median(heights.take(rim), overwrite_input=True)
            return
        rim = rim[:: 1 + rim.size // 20_000]
        terms = np.array([np.ones(rim.size), *np.divmod(rim, heights.shape[1])])
        normal = np.einsum("in,jn->ij", terms, terms), (terms * heights.take(rim)).sum(1)
        piston, per_row, per_column = np.linalg.lstsq(*normal, rcond=None)[0]
        heights -= (piston + per_row * np.arange(len(heights))).astype(np.float32)[:, None]
        heights -= (per_column * np.arange(heights.shape[1])).astype(np.float32)


def _rim_of(lit: Mask, width: int) -> Mask:
    """The band inside the outline of the light, whatever its shape."""
    pieces, _ = ndimage.label(np.pad(~lit, 1, constant_values=True))
    inside = (pieces != pieces[0, 0])[1:-1, 1:-1]
    # A dead row or column reaches the border, and is no outline.
    inside = ndimage.grey_closing(inside, size=5, mode="nearest")
    core = ndimage.minimum_filter(inside, size=2 * width + 1, mode="constant")
    return np.asarray(lit & ~core)
