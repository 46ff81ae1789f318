"""Search a whole frame for its spots."""

from __future__ import annotations

import attrs
import numpy as np
from scipy import fft, ndimage

from facesheet_shack_hartmann._hot_pixels import least_spill
from facesheet_shack_hartmann._levels import Levels, well_lit
from facesheet_shack_hartmann._points import Counts, Floats, Indices, Points, pairs_within
from facesheet_shack_hartmann._windows import Windows

LEAST_PITCH_PX = 4.0
_SIGMAS_ABOVE_NOISE, _GLOW_SIGMAS = 5.0, 10.0
_BLUR, _APART = 1 / 15, 0.45  # in pitches: the search's smoothing, and how near two spots may be


@attrs.frozen(eq=False)
class Spots:
    positions: Points
    variance_px2: float
    """Of the sharper spots."""
    levels: Levels
    saturated: Points
    """Those that were left out for it."""
    glows: bool
    """Whether the frame holds any pattern of light."""


def rough_pitch(image: Floats) -> float | None:
    """The shortest shift that lays the frame's pattern on itself, if there is one."""
    size = [fft.next_fast_len(3 * n // 2, real=True) for n in image.shape]
    frequency2 = fft.fftfreq(size[0])[:, None] ** 2 + fft.rfftfreq(size[1]) ** 2
    # Neither pixel noise nor a glow across the frame may pass for the pattern.
    fine, broad = (np.exp(-2 * np.pi**2 * s**2 * frequency2) for s in (1, min(image.shape) / 12))
    power = np.abs(fft.rfft2(image - np.median(image), size) * (fine - broad)) ** 2
    reach = min(image.shape) // 2
    lags = np.arange(-reach, reach + 1)
    likeness = fft.irfft2(power, size)[np.ix_(lags, lags)]
    distance = np.hypot(lags[:, None], lags)
    peaks = (likeness == ndimage.maximum_filter(likeness, 5)) & (distance >= LEAST_PITCH_PX)
    best = likeness[peaks].max(initial=0)
    return float(distance[peaks & (likeness > best / 2)].min()) if best > 0 else None


def without_hot_pixels(frame: Counts, levels: Levels, variance_px2: float) -> Floats:
    image, hot = frame.astype(np.float32), levels.hot_pixels(frame, least_spill(variance_px2))
    suspects = hot.suspects(
        image.reshape(-1), image.shape[1], np.empty((2, image.size), np.float32)
    )
    image.flat[suspects] = hot.mended(frame, *np.divmod(suspects, image.shape[1]))
    return image


def find_spots(frame: Counts, windows: Windows, threshold: float, variance_px2: float) -> Spots:
    """Spots brighter than `threshold` times the bright ones, neither saturated nor cut off.

    `variance_px2` is that of the spots that these optics make, or 0 if it is unknown.
    """
    levels, pitch = Levels.of(frame), windows.pitch
    least_flux = _SIGMAS_ABOVE_NOISE * levels.noise * windows.noise_gain
    image = without_hot_pixels(frame, levels, variance_px2)
    smooth = ndimage.gaussian_filter(image, max(_BLUR * pitch, 0.6), mode="nearest", truncate=3)
    rows, columns = _peaks(smooth, pitch)
    hot = levels.hot_pixels(frame, least_spill(variance_px2))
    blobs = windows.follow(frame, columns + 1j * rows, hot, least_flux)

    lit = np.flatnonzero(blobs.flux > least_flux)
    if (spread := blobs.spread[lit][blobs.peaked[lit]]).size:
        usual = windows.variance_px2(float(np.median(spread)))
        lit = lit[windows.wide_enough(blobs, min(usual, variance_px2 or usual), levels.noise)[lit]]
    lit = lit[blobs.flux[lit] > threshold * well_lit(blobs.flux[lit], least_flux)]
    first, second = (lit[end] for end in pairs_within(blobs.positions[lit], _APART * pitch))
    lit = np.setdiff1d(lit, np.where(blobs.flux[first] < blobs.flux[second], first, second))
    kept = lit[(blobs.peaked & blobs.centred & ~blobs.saturated)[lit]]
    sharp = float(np.quantile(blobs.spread[kept], 0.25)) if kept.size else 0.0
    return Spots(
        blobs.positions[kept],
        windows.variance_px2(sharp),
        levels,
        saturated=blobs.positions[lit[blobs.saturated[lit]]],
        glows=bool(
            np.ptp(np.quantile(smooth[::4, ::4], [0.05, 0.95])) > _GLOW_SIGMAS * levels.noise
        ),
    )


def _peaks(smooth: Floats, pitch: float) -> tuple[Indices, Indices]:
    """The brightest pixel of each tile that is also a local maximum."""
    tile = max(int(pitch / 3), 1)
    rows, columns = smooth.shape
    across = smooth[:, ::tile].copy()
    for offset in range(1, tile):
        part = smooth[:, offset::tile]
        np.maximum(across[:, : part.shape[1]], part, out=across[:, : part.shape[1]])
    tiles = np.maximum.reduceat(across, np.arange(0, rows, tile))
    top, left = np.nonzero((tiles == ndimage.maximum_filter(tiles, 3)) & (tiles > tiles.min()))
    down, right = np.divmod(np.arange(tile * tile), tile)
    row = np.minimum(tile * top[:, None] + down, rows - 1)
    column = np.minimum(tile * left[:, None] + right, columns - 1)
    best = np.arange(len(top)), smooth[row, column].argmax(axis=1)
    return row[best], column[best]
