"""Why a frame is no measurement."""

from __future__ import annotations

import functools

import numpy as np
from scipy import ndimage

from facesheet import Array, FrameError
from facesheet_shack_hartmann._lattice import Lattice
from facesheet_shack_hartmann._points import Counts, Indices, Points
from facesheet_shack_hartmann._spots import Spots

LEAST_SPOTS = 6
GENTLER = "Make the surface gentler"
# The light a quarter of the way to the next spot, between that halfway (0) and the peak (1). It is
# 0.42 for spots whose width at half height is half the pitch, and tends to 0.59 as they merge.
_WASHED_OUT = 0.55
_PLAINLY_SHARP = 0.35  # even by whole pixels, which are quicker to read
_RINGS = np.outer([0, 0.25, 0.5], np.exp(2j * np.pi * (np.arange(12) + 0.25) / 12)).ravel()
_SAMPLED_SPOTS = 32


def beyond_range(evidence: str) -> FrameError:
    return FrameError(f"the frame is beyond the sensor's range: {evidence}.")


def dark(usable: int) -> FrameError:
    return FrameError(
        f"the frame shows no grid of spots ({usable} usable, and {LEAST_SPOTS} are needed). "
        "Check the light and the camera's exposure, or lower sensor.threshold."
    )


def too_few(spots: Spots, usable: int) -> FrameError:
    found, saturated = len(spots.positions), len(spots.saturated)
    if saturated > max(usable, found / 2):
        return FrameError(f"{saturated} spots are saturated. Shorten the camera's exposure.")
    if found >= 2 * LEAST_SPOTS:
        return beyond_range(
            f"only {usable} of {found} spots fit the lenslets' grid. {GENTLER}, or check that "
            "the reference is of these lenslets"
        )
    if spots.glows:
        return beyond_range(
            f"it holds light, but no grid of spots. {GENTLER}, or check the lenslets' focus and "
            "look for stray light"
        )
    return dark(usable)


def check_sharp(frame: Counts, positions: Points, lattice: Lattice) -> None:
    """Spots that run into each other show the beam's brightness more than its slopes."""
    sample = positions[:: -(-len(positions) // _SAMPLED_SPOTS) | 1]
    middles = (np.rint(sample.imag) * frame.shape[1] + sample.real + 0.5).astype(np.intp)
    pixels = middles[:, None] + _ring_pixels(lattice.row_spacing, frame.shape[1])
    if not _mostly_above(_PLAINLY_SHARP, frame.take(pixels, mode="clip").astype(float)):
        return
    rings = sample[:, None] + lattice.row_spacing * _RINGS
    if frame.dtype == np.float16:  # which SciPy cannot interpolate
        frame = frame.astype(np.float32)
    light = ndimage.map_coordinates(frame, [rings.imag, rings.real], float, 1, "nearest")
    if _mostly_above(_WASHED_OUT, light):
        raise beyond_range(
            f"the spots are washed out, and run into each other. {GENTLER}, or check the "
            "lenslets' focus"
        )


@functools.lru_cache(4)
def _ring_pixels(spacing: float, columns: int) -> Indices:
    rings = np.rint(spacing * _RINGS)
    return np.asarray(rings.imag * columns + rings.real, np.intp)


def _mostly_above(share: float, light: Array) -> bool:
    """Whether most spots' flanks are above this share of the way from trough to peak."""
    weights = np.array([-share, 1, share - 1]).repeat(len(_RINGS) // 3)
    return bool(2 * np.count_nonzero(light @ weights > 0) > len(light))
