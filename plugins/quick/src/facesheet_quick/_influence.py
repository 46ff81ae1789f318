"""From a fit to each actuator's map, at the window's full resolution."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from facesheet import Array
from facesheet_quick._frames import Frames
from facesheet_quick._local import Local
from facesheet_quick._sheet import SheetFit

_AT_ONCE = 32  # actuators


def influences(fit: SheetFit, frames: Frames) -> tuple[Iterator[Array], Array]:
    """One map at a time, since all may not fit in memory; and each frame's cross-validated miss."""
    sheet, valid = fit.sheet, frames.valid
    pixels, residuals = np.argwhere(valid).astype(float), frames.maps[:, valid]
    heights = sheet.heights(pixels)
    for first in range(0, len(sheet.gains), _AT_ONCE):
        drives = frames.drives[:, first : first + _AT_ONCE].astype(np.float32)
        residuals -= drives @ np.array(list(itertools.islice(heights, _AT_ONCE)))
    residuals = frames.less_others(residuals, fit.weights)
    room = fit.room.share(residuals, pixels)
    residuals -= room
    maps = np.zeros_like(frames.maps)
    maps[:, valid] = residuals
    corrections, misses = Local(frames, fit.weights, sheet).tuned(pixels, residuals).solve(maps)
    misses[:, valid] += room

    def corrected() -> Iterator[Array]:
        for own, correction in zip(sheet.heights(pixels), corrections, strict=True):
            correction[valid] += own
            yield correction

    return corrected(), misses
