"""Pixels that outshine their neighbours by more than the optics allow."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from facesheet_shack_hartmann._formulas import mended
from facesheet_shack_hartmann._points import Counts, Floats, Indices

# The share of a pixel's light that its two neighbours hold, at the least: beside a spot of unknown
# width, and beside any pattern that the camera samples twice a fringe.
_ANY_SPOT, _SAMPLED_TWICE = 0.1, 0.8
_DOWN, _RIGHT = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)


def least_spill(spot_variance_px2: float) -> float:
    """Half of what the two neighbours of a Gaussian spot's peak hold."""
    spill = math.exp(-0.5 / max(spot_variance_px2, 0.01))
    return min(max(spill, _ANY_SPOT), _SAMPLED_TWICE)


class HotPixels(NamedTuple):
    """A hot pixel stands over `least` above `dark`, and spills less than `spill` of the excess to
    the two pixels beside it, in its row or in its column."""

    spill: float
    dark: float
    least: float

    def suspects(self, pixels: Floats, width: int, scratch: Floats) -> Indices:
        """Among flattened rows. The ends of rows meet, so there may be too many."""
        beside, excess = scratch[:, : max(len(pixels) - 2 * width, 0)]
        np.add(pixels[width - 1 : -width - 1], pixels[width + 1 : 1 - width], out=beside)
        np.add(pixels[: -2 * width], pixels[2 * width :], out=excess)
        np.minimum(beside, excess, out=beside)
        np.multiply(pixels[width:-width], self.spill, out=excess)
        excess -= beside
        limit = (self.spill - 2) * self.dark + self.spill * self.least
        if not excess.size or excess[excess.argmax()] <= limit:
            return np.empty(0, np.intp)
        bright = pixels[width:-width] > self.dark + self.least
        return np.flatnonzero((excess > limit) & bright) + width

    def mended(self, frame: Counts, rows: Indices, columns: Indices) -> Floats:
        """The counts of these pixels, with the hot ones as their neighbours foretell them."""
        last_row, last_column = frame.shape[0] - 1, frame.shape[1] - 1
        rows = last_row - np.abs(last_row - np.abs(rows + _DOWN))
        columns = last_column - np.abs(last_column - np.abs(columns + _RIGHT))
        light = frame[rows, columns].astype(np.float32) - np.float32(self.dark)
        across, down = light[3] + light[5], light[1] + light[7]
        corners = light[0] + light[2] + light[6] + light[8]
        counts: Floats = mended(light[4], across, down, corners, self.spill, self.least) + self.dark
        return counts
