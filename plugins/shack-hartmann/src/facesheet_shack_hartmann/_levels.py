"""What a frame's counts mean, apart from its spots."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from facesheet_shack_hartmann._hot_pixels import HotPixels
from facesheet_shack_hartmann._points import Counts, Floats, Indices

_HOT_SIGMAS = 6.0
_SIDE_LOBE = 0.08  # of a spot's peak: no pixel is hot for so little
_SAMPLES = 256
_ONE_SIGMA_BELOW = _SAMPLES // 6


@attrs.frozen
class Levels:
    noise: float
    peak: float
    """Of the spots, above the background."""

    @classmethod
    def of(cls, frame: Counts) -> Levels:
        sample = frame[:: max(len(frame) // 64, 1)].astype(np.float32)
        # Most of a frame may be spots' slopes, so the noise is read from the smaller differences.
        bends = np.abs(sample[:, 2:] - 2 * sample[:, 1:-1] + sample[:, :-2])
        noise = float(np.quantile(bends, 0.3)) / (0.385 * 6**0.5)
        low, high = map(float, np.quantile(sample, [0.16, 0.998]))
        rounding = 1e-5 * max(abs(low), abs(high)) if frame.dtype.kind == "f" else 0.3
        return cls(max(noise, rounding), high - low)

    def hot_pixels(self, frame: Counts, spill: float) -> HotPixels:
        """The background is read from each frame, as a lamp in the room may change it."""
        sample = frame.take(_scattered(frame.size)).astype(np.float32)  # which sorts quickest
        sample.sort()
        least = _HOT_SIGMAS * self.noise + _SIDE_LOBE * self.peak
        return HotPixels(spill, float(sample[_ONE_SIGMA_BELOW]) + self.noise, least)


@functools.lru_cache(4)
def _scattered(size: int) -> Indices:
    return np.sort(np.random.default_rng(0).integers(size, size=_SAMPLES))


def well_lit(flux: Floats, least: float) -> float:
    """The flux of a bright spot, or 0 if all are under `least`. The first few may be glints."""
    brightest = np.sort(flux)[:-51:-1].tolist()
    if not brightest or brightest[0] <= least:
        return 0.0
    if brightest[-1] <= max(least, 0.2 * brightest[0]):
        fifth = [value for value in brightest if value > least][:5][-1]
        brightest = [value for value in brightest if value > max(least, 0.2 * fifth)]
    return float(brightest[len(brightest) // 2])
