"""Find the spots of one frame. A position is the complex number column + 1j * row."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.spatial import cKDTree

Points = NDArray[np.complex128]
Image = NDArray[np.float32]
Indices = NDArray[np.intp]

LEAST_PITCH_PX = 4.0
_SIGMAS_ABOVE_NOISE = 7.0
_CENTROID_CUT = 0.15
# In pitches: the smoothing, the centroid's window, and how near two spots may be.
_BLUR, _RADIUS, _APART = 1 / 15, 0.35, 0.45


@attrs.frozen(eq=False)
class Spots:
    positions: Points
    saturated: int = 0
    """How many more were left out for it."""


def as_image(frame: NDArray[Any]) -> Image:
    """Counts as floats, with the background in place of pixels that have no value."""
    image = np.array(frame, dtype=np.float32)
    if frame.dtype.kind == "f" and not (finite := np.isfinite(image)).all():
        image[~finite] = np.median(image[finite]) if finite.any() else 0.0
    return image


def pairs_within(points: Points, distance: float) -> tuple[Indices, Indices]:
    tree = cKDTree(np.column_stack([points.real, points.imag]), balanced_tree=False)
    first, second = tree.query_pairs(distance, output_type="ndarray").T
    return first, second


def rough_pitch(image: Image) -> float | None:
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


def find_spots(image: Image, pitch: float, threshold: float, full_scale: float) -> Spots:
    """Spots brighter than `threshold` times the bright ones, neither saturated nor cut off."""
    smooth = ndimage.gaussian_filter(image, max(_BLUR * pitch, 0.6), mode="nearest", truncate=3)
    rows, columns = _peaks(smooth, pitch)
    radius = max(round(_RADIUS * pitch), 2)
    window = _Window(image.shape, radius)
    heights = smooth[rows, columns] - window.background(smooth, rows, columns)
    real = (heights > _noise_limit(smooth, radius)) & ~_hot_pixels(image, rows, columns)
    if not real.any():
        return Spots(np.empty(0, complex))
    bright = real & (heights > threshold * _bright_level(heights[real]))
    rows, columns, heights = rows[bright], columns[bright], heights[bright]

    first, second = pairs_within(columns + 1j * rows, _APART * pitch)
    alone = np.ones(len(rows), bool)
    alone[np.where(heights[first] < heights[second], first, second)] = False
    positions, whole = window.centroids(smooth, rows[alone], columns[alone])
    rows, columns = np.rint([positions.imag, positions.real]).astype(np.intp)
    saturated = window.cut(image, rows, columns).max(axis=1, initial=-np.inf) >= full_scale
    return Spots(positions[whole & ~saturated], int(saturated.sum()))


def _peaks(smooth: Image, pitch: float) -> tuple[Indices, Indices]:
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


def _noise_limit(smooth: Image, step: int) -> float:
    """Most of a frame may be spots' slopes, so the noise is read from its smallest differences."""
    sample = smooth[:: max(len(smooth) // 64, 1)]
    differences = np.abs(sample[:, step:] - sample[:, :-step])
    sigma = float(np.quantile(differences, 0.1)) / 0.178 if differences.size else 0.0
    return _SIGMAS_ABOVE_NOISE * sigma


def _hot_pixels(image: Image, rows: Indices, columns: Indices) -> NDArray[np.bool_]:
    """Peaks with no light beside them, as a hot pixel or a cosmic ray makes."""
    ring = _Window(image.shape, 2)
    lit = ring.cut(image, rows, columns) - ring.background(image, rows, columns)[:, None]
    second, first = np.sort(lit, axis=1)[:, -2:].T
    alone: NDArray[np.bool_] = second < 0.03 * first
    return alone


def _bright_level(heights: Image) -> float:
    """The height of a well lit spot. The brightest few may be glints."""
    ordered = np.sort(heights)[::-1]
    fifth = ordered[min(4, len(ordered) - 1)]
    return float(np.median(ordered[ordered > 0.2 * fifth][:50]))


class _Window:
    """A disc of pixels, cut round many places at once."""

    def __init__(self, shape: tuple[int, ...], radius: int) -> None:
        down, right = np.mgrid[-radius : radius + 1, -radius : radius + 1]
        inside = np.hypot(down, right) <= radius + 0.5
        self._shape, self._down, self._right = shape, down[inside], right[inside]
        self._rim = np.hypot(self._down, self._right) > radius - 0.5

    def cut(self, image: Image, rows: Indices, columns: Indices, rim: bool = False) -> Image:
        which = self._rim if rim else slice(None)
        row = np.clip(rows[:, None] + self._down[which], 0, self._shape[0] - 1)
        column = np.clip(columns[:, None] + self._right[which], 0, self._shape[1] - 1)
        counts: Image = image.take(row * self._shape[1] + column)
        return counts

    def background(self, image: Image, rows: Indices, columns: Indices) -> Image:
        rim = np.sort(self.cut(image, rows, columns, rim=True), axis=1)
        return rim[:, rim.shape[1] // 2]

    def centroids(
        self, image: Image, rows: Indices, columns: Indices
    ) -> tuple[Points, NDArray[np.bool_]]:
        """Centres of mass, and whether each spot lies wholly in the frame."""
        positions, whole = self._weigh(image, rows, columns)
        off = np.abs(positions - (columns + 1j * rows)) > 1
        rows, columns = np.rint([positions[off].imag, positions[off].real]).astype(np.intp)
        positions[off], whole[off] = self._weigh(image, rows, columns)
        return positions, whole

    def _weigh(
        self, image: Image, rows: Indices, columns: Indices
    ) -> tuple[Points, NDArray[np.bool_]]:
        light = self.cut(image, rows, columns) - self.background(image, rows, columns)[:, None]
        above = np.maximum(light - _CENTROID_CUT * light.max(axis=1, keepdims=True), 0.0)
        # Unsquared, the kink at the cut would draw small spots toward the centres of pixels.
        weights = np.square(above, dtype=float)
        total = weights.sum(axis=1)
        moments = np.einsum("ij,j", weights, self._right + 1j * self._down)
        row, column = rows[:, None] + self._down, columns[:, None] + self._right
        border = (row <= 0) | (row >= self._shape[0] - 1)
        border |= (column <= 0) | (column >= self._shape[1] - 1)
        whole = (total > 0) & ~(border & (above > 0)).any(axis=1)
        return columns + 1j * rows + moments / np.maximum(total, 1e-300), whole
