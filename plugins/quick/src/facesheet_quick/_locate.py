"""Find the mirror in the frames: each actuator shows where the surface follows its signs."""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from facesheet import Array, Mask
from facesheet_quick._frames import Frames, binned, blurred

# Pitches to try, against that of a mirror which just fills the pupil.
_SCALES = (1, 2, 0.5, 4, 0.25, 8)
_TRIALS = 3000
_FINALISTS = 12
_NEAR = 0.35  # pitches
_MOST_OBLIQUE = 3.5  # a beam at 73° to the mirror's normal
# No chance alignment scores this, in standard deviations, so the search may stop.
_CERTAIN = 12.0
_AS_LAID_OUT = 0.2  # the layout's head start, in squared correlation


@attrs.frozen(eq=False)
class _Sighting:
    affine: Array
    """3 × 2: [1, row, column] on the mirror, in pitches, times this gives the window's pixel."""
    score: float
    """How far the actuators' pixels follow their signs, in standard deviations of chance."""


def locate(frames: Frames, positions: Array) -> Array | None:
    """The likeliest affine map of these positions, which are in pitches."""
    filling = math.sqrt(frames.valid.sum() / len(positions))
    best = None
    for scale in _SCALES:
        if 1.5 <= (pitch := scale * filling) <= max(frames.valid.shape):
            found = _Search(frames, pitch).best(positions)
            if found is not None and (best is None or found.score > best.score):
                best = found
            if best is not None and best.score > _CERTAIN:
                break
    return None if best is None else best.affine


def wiring(frames: Frames, places: Array, pitch: float) -> NDArray[np.intp]:
    """For each actuator, the one at whose pixel it shows: itself, unless cables are swapped."""
    return _Search(frames, pitch).wiring(places)


class _Search:
    """A search among the details that are about a pitch wide."""

    def __init__(self, frames: Frames, pitch: float) -> None:
        self._bin = max(int(pitch / 4), 1)
        maps, self._valid = binned(frames.maps, frames.valid, self._bin)
        sigma = pitch / 5 / self._bin
        details = blurred(maps, self._valid, sigma) - blurred(maps, self._valid, 2 * sigma)
        details *= self._valid
        # Every frame counts alike, be it gentle or wild.
        sizes = np.linalg.norm(details - np.median(details, axis=0), axis=(1, 2))
        contrasts = frames.contrasts(1 / np.maximum(sizes, max(0.3 * np.median(sizes), 1e-12)))
        self._series = _unit(np.tensordot(details, contrasts, (0, 1)))
        self._codes = _unit((contrasts @ frames.drives).T)

    def wiring(self, places: Array) -> NDArray[np.intp]:
        inside, series = self._at((places - (self._bin - 1) / 2) / self._bin)
        seen = np.flatnonzero(inside)
        alike = (self._codes[seen] @ series.T) ** 2
        found = linear_sum_assignment(alike + _AS_LAID_OUT * np.eye(len(seen)), maximize=True)[1]
        order = np.arange(len(places))
        order[seen] = seen[found]
        return order

    def best(self, positions: Array) -> _Sighting | None:
        self._points = np.column_stack([np.ones(len(positions)), positions])
        if not self._valid.any() or self._codes.shape[1] < 2:
            return None
        peaks, heights = self._peaks()
        affines = self._trials(peaks, heights)
        votes = self._agreeing(affines, peaks).sum(axis=1)
        finalists = [self._refined(a, peaks) for a in affines[np.argsort(-votes)[:_FINALISTS]]]
        finalists = [affine for affine in finalists if _plausible(affine)]
        if not finalists:
            return None
        affine = max(finalists, key=self._score)
        in_pixels = affine * self._bin
        in_pixels[0] += (self._bin - 1) / 2
        return _Sighting(in_pixels, self._score(affine))

    def _peaks(self) -> tuple[Array, Array]:
        """The cell that follows each actuator best, up or down, and the correlation there."""
        series = self._series[self._valid].astype(np.float32)
        cells, heights = [], []
        for start in range(0, len(self._codes), 64):
            alike = np.abs(self._codes[start : start + 64].astype(np.float32) @ series.T)
            cells.append(alike.argmax(axis=1))
            heights.append(alike.max(axis=1))
        peaks = np.argwhere(self._valid)[np.concatenate(cells)].astype(float)
        return peaks, np.concatenate(heights)

    def _trials(self, peaks: Array, heights: Array) -> Array:
        """Affine maps through three peaks each, drawn mostly from the highest."""
        ranks = len(peaks) ** np.random.default_rng(0).uniform(0.2, 1, (_TRIALS, 1))
        picks = np.random.default_rng(1).uniform(0, 1, (_TRIALS, 3)) * ranks
        triples = np.argsort(-heights)[picks.astype(int)]
        triples = triples[np.abs(np.linalg.det(self._points[triples])) > 0.3]
        affines: Array = np.linalg.solve(self._points[triples], peaks[triples])
        return affines[_plausible(affines)]

    def _agreeing(self, affines: Array, peaks: Array) -> Mask:
        misses = (peaks - self._points @ affines) @ np.linalg.inv(affines[..., 1:, :])
        near: Mask = misses[..., 0] ** 2 + misses[..., 1] ** 2 < _NEAR**2
        return near

    def _refined(self, affine: Array, peaks: Array) -> Array:
        for _ in range(4):
            near = self._agreeing(affine, peaks)
            better, _, rank, _ = np.linalg.lstsq(self._points[near], peaks[near], rcond=None)
            if rank < 3 or not _plausible(better):
                break
            affine = better
        return affine

    def _at(self, cells: Array) -> tuple[Mask, Array]:
        """Which of these cells are in view, and their series."""
        nearest = np.rint(cells).astype(int)
        inside = np.asarray(((nearest >= 0) & (nearest < self._valid.shape)).all(axis=1))
        inside[inside] = self._valid[tuple(nearest[inside].T)]
        return inside, self._series[tuple(nearest[inside].T)]

    def _score(self, affine: Array) -> float:
        inside, series = self._at(self._points @ affine)
        alike = np.sum(series * self._codes[inside], axis=1)
        # The squared cosine between random vectors has a beta distribution.
        n = self._codes.shape[1]
        spread = math.sqrt(2 * (n - 1) / (n + 2) * max(len(alike), 1)) / n
        return float(np.sum(alike**2 - 1 / n) / spread)


def _unit(vectors: Array) -> Array:
    unit: Array = vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)
    return unit


def _plausible(affines: Array) -> Mask:
    pitches = np.linalg.svd(affines[..., 1:, :], compute_uv=False)
    sound: Mask = (pitches[..., 1] > 1) & (pitches[..., 0] < _MOST_OBLIQUE * pitches[..., 1])
    return sound
