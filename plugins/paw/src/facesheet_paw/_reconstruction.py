"""From a raw frame to a surface, with its zero taken from the undriven rim."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import facesheet
from facesheet import Array, Mask
from facesheet_paw._alignment import Alignment
from facesheet_paw._integrate import Integrator, Strip, bridge, patched_divergence, whole_divergence
from facesheet_paw._options import Options
from facesheet_paw._slopes import SlopeReader
from facesheet_paw._subimage import Box, Image, Shape
from facesheet_paw._zero import Zero, subtract_plane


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
        self._alignment = alignment
        self.slopes = SlopeReader(alignment, full_scale, options.source == "round")
        self._step_um = options.na / 2 * options.pixel_um  # reflection doubles the angle
        self._integrator = Integrator(self._step_um)
        width = rim_width(options, alignment.common)
        self._zero = Zero(alignment.lit(), width, options.rim_fit == "plane")
        self._last_strip: tuple[slice | None, Strip | None] = None, None

    def surface(self, frame: NDArray[Any], region: Box = np.s_[:, :]) -> Array:
        """This region of the surface. Every pixel of the frame counts, whatever the region."""
        down, across, valid, too_steep = self.slopes.read(frame)
        known = valid if (complete := valid.all()) else bridge(down, across, valid, too_steep)
        box, place, shape = self._overlap(region)
        if whole := complete or known.all():
            divergence: Image | None = whole_divergence(down, across)
        else:
            divergence = patched_divergence(down, across, known, self._step_um)
        if divergence is None:
            known = self._main_piece(known)
            valid &= known
            heights = self._integrator.masked(down, across, known)
            self._zero.subtract(heights, known)
            heights = heights[box]
        elif (whole or self._zero.is_within(known)) and (strip := self._strip(box[0])):
            heights, plane = strip.integrate(divergence)
            heights = heights[:, box[1]]
            subtract_plane(heights, box, plane)
        else:
            heights = self._integrator.solve(divergence)
            self._zero.subtract(heights, None if whole else known)
            heights = heights[box]
        if not complete:
            np.copyto(heights, np.nan, where=~valid[box])
        surface = np.full(shape, np.nan)
        surface[place] = heights
        return surface

    def _overlap(self, region: Box) -> tuple[Box, Box, Shape]:
        """What all images show of a region, in their shared part and in the region; its shape."""
        alignment, boxes, places, sizes = self._alignment, [], [], []
        for span, size, shared in zip(region, alignment.shape, alignment.region, strict=True):
            start, stop, _ = span.indices(size)
            low, high = max(start, shared.start), min(stop, shared.stop)
            length = max(high - low, 0)
            boxes.append(slice(low - shared.start, low - shared.start + length))
            places.append(slice(low - start, low - start + length))
            sizes.append(stop - start)
        return (boxes[0], boxes[1]), (places[0], places[1]), (sizes[0], sizes[1])

    def _strip(self, rows: slice) -> Strip | None:
        """None where it would save nothing, or the zero needs the whole map."""
        if not 0 < rows.stop - rows.start < self._alignment.common[0]:
            return None
        if self._last_strip[0] != rows:
            weights = self._zero.weights()
            strip = None if weights is None else Strip(self._step_um, rows, weights)
            self._last_strip = rows, strip
        return self._last_strip[1]

    def _main_piece(self, known: Mask) -> Mask:
        """Nothing ties an island's height to the rest, so only one piece is kept."""
        labels, count = ndimage.label(known)
        if not count:
            raise facesheet.FrameError(
                "one image has no light, or the whole surface is steeper than the sensor's range. "
                "Check that nothing shades any of the four images, and level the mirror."
            )
        if count == 1:
            return known
        rim = self._zero.rim
        voters = labels.ravel() if rim is None else labels.take(rim)
        return np.asarray(labels == 1 + np.bincount(voters, minlength=2)[1:].argmax())
