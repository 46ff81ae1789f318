"""Correct each pixel by ridge regression on the actuators around it.

What one shape cannot say, such as a segment's sharp edge or a clamped rim, is taken as a random
error of each actuator's influence, whose variance falls off with distance. Its size and reach are
those that best predict each frame from the others.
"""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from facesheet import Array
from facesheet_quick._frames import Frames
from facesheet_quick._shape import Singles
from facesheet_quick._sheet import Sheet

Tiles = NDArray[np.intp]
"""The tile of each row or column of pixels. A tile's pixels share one regression."""

_REACHES = 0.5, 1.0, 2.0, 4.0  # pitches
_STRENGTHS = 0.0, 0.01, 0.04, 0.2, 1.0, 10.0, 300.0  # of the error's effect, against the noise
_TRIAL_PIXELS = 300
_FREE = 1e7  # the variance of what may have any size
_CUT = 3.5  # reaches


@attrs.frozen(eq=False)
class Local:
    frames: Frames
    weights: Array
    sheet: Sheet
    reach: float = 1.0
    strength: float = 0.0

    def tuned(self, pixels: Array, residuals: Array) -> Local:
        """The best for these residuals, [frame, pixel]."""
        count = max(_TRIAL_PIXELS * 20 // max(len(self.frames), 20), 50)
        tried = np.random.default_rng(0).permutation(len(pixels))[:count]
        pixels, residuals = pixels[tried], residuals[:, tried]
        best, least = self, np.inf
        for reach in _REACHES:
            unit = attrs.evolve(self, reach=reach, strength=1.0)
            moved = unit._moved(unit._variances(pixels))
            for strength in _STRENGTHS[reach != _REACHES[0] :]:
                precisions = self._precisions(strength * moved)
                pulls = np.einsum("pfg,gp->pf", precisions, residuals)
                misses = pulls / np.einsum("pff->pf", precisions) * self.weights
                if (miss := np.sum(misses**2)) < least:
                    best, least = attrs.evolve(unit, strength=strength), miss
        return best

    def _variances(self, pixels: Array) -> Array:
        """Of each actuator's error at these pixels, against a frame's noise."""
        usual = float(np.mean(self.frames.drives**2))
        squared = (np.abs(self.sheet.offsets(pixels)) / self.reach) ** 2
        variances: Array = np.exp(-np.minimum(squared, _CUT**2)) * (squared < _CUT**2)
        return variances * (self.strength / usual)

    def solve(self, residuals: Array) -> tuple[Iterator[Array], Array]:
        """From each frame's map: each actuator's correction, and each frame's miss if left out."""
        count, height, width = residuals.shape
        tile = max(round(self.sheet.pitch * self.reach / 2.5), 1)
        rows, columns = np.arange(height) // tile, np.arange(width) // tile
        centres = np.indices((rows[-1] + 1, columns[-1] + 1)).transpose(1, 2, 0) * tile
        variances = np.empty((self.frames.drives.shape[1], *centres.shape[:2]), np.float32)
        pulls, misses = np.empty_like(residuals), np.empty_like(residuals)
        padding = (0, 0), (0, 0), (0, -width % tile)
        for row, line in enumerate(centres + (tile - 1) / 2):
            variances[:, row] = (along := self._variances(line)).T
            precisions = self._precisions(self._moved(along))
            band = slice(row * tile, (row + 1) * tile)
            tiles = np.pad(residuals[:, band], padding).reshape(count, -1, len(line), tile)
            pulled = np.einsum("tfg,gitj->fitj", precisions, tiles, optimize=True)
            pulls[:, band] = pulled.reshape(count, -1, len(line) * tile)[..., :width]
            misses[:, band] = pulls[:, band] / np.einsum("tff->ft", precisions)[:, None, columns]
        return self._corrections(variances, pulls, rows, columns), misses

    def _corrections(
        self, variances: Singles, pulls: Array, rows: Tiles, columns: Tiles
    ) -> Iterator[Array]:
        for variance, drive in zip(variances, self.frames.drives.T, strict=True):
            correction = np.zeros(pulls.shape[1:])
            down = np.flatnonzero(variance.any(axis=1)[rows])
            across = np.flatnonzero(variance.any(axis=0)[columns])
            if down.size:
                patch = slice(down[0], down[-1] + 1), slice(across[0], across[-1] + 1)
                scale = variance[np.ix_(rows[patch[0]], columns[patch[1]])]
                correction[patch] = scale * np.tensordot(drive, pulls[:, patch[0], patch[1]], 1)
            yield correction

    def _moved(self, variances: Array) -> Array:
        """The covariance between frames that these errors make, [pixel, frame, frame]."""
        near = variances.any(axis=0)
        drives = self.frames.drives[:, near]
        pairs = (drives[:, None] * drives).reshape(len(drives) ** 2, -1)
        moved: Array = (variances[:, near] @ pairs.T).reshape(-1, len(drives), len(drives))
        return moved

    def _precisions(self, moved: Array) -> Array:
        others = self.frames.others
        covariance = moved + np.diag(self.weights**-2) + _FREE * others @ others.T
        return np.asarray(np.linalg.inv(covariance), dtype=float)
