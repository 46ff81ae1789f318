"""Where a spot lies in a small window, and what shape it has.

A spot is the peak of the frame smoothed by a Gaussian. One product gives the Gaussian-weighted
moments of all windows, less the light of their rims, and from those one Newton step on the
logarithm lands on the peak: exactly for a Gaussian spot, and for any other if it starts nearby.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from facesheet import Mask
from facesheet_shack_hartmann import _compiled
from facesheet_shack_hartmann._formulas import step_to_peak
from facesheet_shack_hartmann._hot_pixels import HotPixels
from facesheet_shack_hartmann._points import Counts, Floats, Indices, Points

# The weight is twice as wide as the spots, within these shares of the window: a wider one gathers
# noise, and a narrower one loses a spot that moves.
_NARROWEST, _WIDEST = 1 / 7, 1 / 5
_PASSES = 4
_COMPILED_FOR = frozenset(map(np.dtype, "BHIhilqfd"))


class Blobs(NamedTuple):
    """The light in each window."""

    positions: Points
    flux: Floats
    spread: Floats
    """The blob's variance over that of the blob and the weight together; 0.55 at most."""
    peaked: Mask
    centred: Mask
    saturated: Mask


class Windows:
    def __init__(
        self, pitch: float, full_scale: float, variance_px2: float = np.inf, compiled: bool = False
    ) -> None:
        self._kernel = _compiled.compiled() if compiled else None
        self.pitch, self._full_scale = pitch, full_scale
        self.width = width = max(round(pitch / 2), min(round(pitch) - 1, 7), 5)
        self.sigma = float(np.clip(2 * variance_px2**0.5, _NARROWEST * width, _WIDEST * width))
        # Within this of the middle, the step errs by less than 1/1000 of a pitch.
        self._near = max(min((width - 5) / 4, self.sigma), 0.6)
        y, x = (np.indices((width, width)) - (width - 1) / 2) / self.sigma
        weight = np.exp(-(x * x + y * y) / 2)
        rim = weight.copy()
        rim[1:-1, 1:-1] = 0
        moments = weight * np.array([x**0, x, y, 1 - x * x, 1 - y * y, x * y])
        moments -= moments.sum(axis=(1, 2), keepdims=True) * rim / rim.sum()
        self._filters = moments.reshape(6, -1).astype(np.float32)
        # Arrays of this size, made anew for each frame, can cost more in page faults than the work.
        self._scratch = np.empty((3, 0), np.float32)
        self.noise_gain = float(np.linalg.norm(moments[0]))
        """The noise of `flux`, for a unit of noise in each pixel."""

    def variance_px2(self, spread: float) -> float:
        return self.sigma**2 * max(spread, 0.0) / (1 - spread)

    def wide_enough(self, blobs: Blobs, variance_px2: float, noise: float) -> Mask:
        """Among spots of this variance, a much narrower blob is a cluster of hot pixels."""
        least = variance_px2 / 3 - 1 / 12  # a pixel's own variance comes and goes with the place
        shortfall = least / (least + self.sigma**2) - blobs.spread
        return shortfall * blobs.flux < 2 * noise * self.noise_gain

    def follow(self, frame: Counts, starts: Points, hot: HotPixels, least_flux: float) -> Blobs:
        """The blobs near `starts`. A window moves after one that is bright and off its middle."""
        blobs = self._look(frame, starts, hot)
        for _ in range(_PASSES - 1):
            (astray,) = ((blobs.flux > least_flux) > blobs.centred).nonzero()
            if not astray.size:
                break
            again = self._look(frame, blobs.positions[astray], hot)
            for name in Blobs._fields:
                getattr(blobs, name)[astray] = getattr(again, name)
        return blobs

    def _look(self, frame: Counts, middles: Points, hot: HotPixels) -> Blobs:
        if self._kernel is not None and frame.dtype in _COMPILED_FOR:
            window = (0,) * self.width, self.sigma, self._near
            levels = hot.spill, hot.dark, hot.least, float(self._full_scale)
            return Blobs(*self._kernel(frame, middles, self._filters, window, levels))
        width, half = self.width, (self.width - 1) / 2
        corners = np.rint(np.ascontiguousarray(middles).view(float) - half)
        np.maximum(corners, 0.0, out=corners)
        lefts, tops = corners[::2], corners[1::2]
        np.minimum(lefts, frame.shape[1] - width, out=lefts)
        np.minimum(tops, frame.shape[0] - width, out=tops)
        pixels, saturated = self._cut(frame, (tops * frame.shape[1] + lefts).astype(np.intp), hot)

        moments = self._filters.dot(pixels.T)
        *steps, spread, peaked = step_to_peak(*moments)
        step = self.sigma * np.array(steps)
        distance = np.abs(step)
        centred = np.maximum(distance[0], distance[1]) < self._near
        step = np.minimum(np.maximum(step, -half), half) + half
        lefts += step[0]
        tops += step[1]
        return Blobs(corners.view(complex), moments[0], spread, peaked, centred, saturated)

    def _cut(self, frame: Counts, firsts: Indices, hot: HotPixels) -> tuple[Floats, Mask]:
        """One window a row, with its hot pixels mended; and whether it is saturated."""
        width, size, columns = self.width, frame.itemsize, frame.shape[1]
        # With a window's row as one item, NumPy copies it in one move.
        every: Counts = np.ndarray(
            (frame.size - (width - 1) * (columns + 1), width),
            f"V{width * size}",
            frame,
            strides=(size, columns * size),
        )
        counts = every[firsts].view(frame.dtype)
        if self._scratch.shape[1] < counts.size:
            self._scratch = np.empty((3, counts.size), np.float32)
        flat = self._scratch[0, : counts.size]
        pixels = flat.reshape(counts.shape)
        pixels[:] = counts
        if (suspects := hot.suspects(flat, width, self._scratch[1:])).size:
            window, inside = np.divmod(suspects, width * width)
            down, right = np.divmod(inside, width)
            row, column = np.divmod(firsts[window], columns)
            flat[suspects] = hot.mended(frame, row + down, column + right)
        if counts.max(initial=0) < self._full_scale:
            return pixels, np.zeros(len(pixels), bool)
        return pixels, pixels.max(axis=1) >= self._full_scale
