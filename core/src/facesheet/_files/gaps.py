"""Find the pixels that a file marks as missing by a value: a fill, or zeros round a pupil."""

from __future__ import annotations

from typing import Literal

import numpy as np

from facesheet._contract.types import Array, Mask
from facesheet._files.reading import Notes

NoData = float | Literal["none"] | None

HUGE = 1e12
_MARKERS = {*(10.0**k - 1 for k in range(3, 10)), 999.9, 999.99, 9999.9, 32767, 32768, 65535}
_MARKERS |= {2.0**31 - 8, 2.0**31 - 1, 2.0**31, 2.0**32 - 1, 1e9, 1e10}
_MEASURED_LEVELS = 64
_OVERRULE = 'If they are heights, give no_data = "none" (--no-data none).'


def mark_gaps(heights: Array, no_data: NoData, stack: bool, notes: Notes) -> None:
    """Write NaN into a map or a stack. Only all the maps together show the padding of a stack."""
    heights[np.isinf(heights)] = np.nan
    if no_data is not None:
        if no_data != "none":  # a file may hold the value in single precision
            with np.errstate(over="ignore"):
                heights[(heights == no_data) | (heights == np.float32(no_data))] = np.nan
        return
    while (found := _fill(heights)) is not None:
        notes.warn(
            f"{_pixels(found)} of {heights[found][0]:g}, far from all others, are taken as no "
            f"data. {_OVERRULE}"
        )
        heights[found] = np.nan
    if not stack:
        _mark_padding(heights, notes)


def _pixels(mask: Mask) -> str:
    count = np.count_nonzero(mask)
    return f"{count:,} pixel{'s' * int(count != 1)}"


def _fill(heights: Array) -> Mask | None:
    """The pixels of the highest or lowest value, if that is no part of the shape."""
    finite = np.isfinite(heights)
    if not finite.any():
        return None
    huge = (heights > HUGE) | (heights < -HUGE)
    if huge.any():
        return huge if (finite & ~huge).any() else None
    ends = float(np.nanmin(heights)), float(np.nanmax(heights))
    for value in sorted(ends, key=abs, reverse=True):
        same: Mask = heights == value
        others = finite & ~same
        if not others.any():
            return None
        low = heights.min(where=others, initial=np.inf)
        high = heights.max(where=others, initial=-np.inf)
        distance = max(low - value, value - high)
        is_marker = any(np.float32(abs(value)) == np.float32(marker) for marker in _MARKERS)
        if is_marker and distance > high - low:
            return same
        # Any other value may be the floor of a step, so it must lie as holes or as a surround do.
        if distance > 10 * (high - low) > 0 and same.sum() > 1:
            placed = same.mean() < 0.25 or _holds_the_corners(same)
            if placed and len(np.unique(heights[others])) > 8:
                return same
    return None


def _holds_the_corners(mask: Mask) -> bool:
    """Three of four, since a pupil may be off centre, and padding on two sides only."""
    return bool(mask[np.ix_(*[[0, -1]] * mask.ndim)].mean() >= 0.75)


def _mark_padding(heights: Array, notes: Notes) -> None:
    """One value round a map is padding if the map does not run into it, but breaks off."""
    corners = heights[np.ix_([0, -1], [0, -1])].ravel()
    level = np.sort(corners)[1]
    same = heights == level
    if not _holds_the_corners(same) or min(heights.shape) < 4:
        return
    from scipy import ndimage

    # The shape's own zeros lie on points and lines, and padding has an area.
    areas = ndimage.binary_opening(np.pad(same, 1, constant_values=True), np.ones((2, 2)))
    areas = areas[1:-1, 1:-1]
    inside = np.isfinite(heights) & ~same
    if not inside.any():
        return
    above = np.where(inside, heights - level, np.nan)
    slight = 0.05 * np.sqrt(np.nanmean(np.square(above)))
    breaks_off = _is_measured(above, inside) and _cliffs(above, areas, slight) > 1 / 3
    if breaks_off and level == 0:
        lines = ndimage.binary_propagation(areas, np.ones((3, 3)), same) & ~areas
        missing = areas | _out_of_place(above, lines, slight)
        notes.warn(
            f"{_pixels(missing)} of exactly 0 round the map are taken as outside the pupil. "
            f"{_OVERRULE}"
        )
        heights[missing] = np.nan
    elif (breaks_off or level == 0) and areas.sum() > 4:
        notes.warn(
            f"{_pixels(areas)} of exactly {level:g} round the map are taken as heights. If they "
            f'are outside the pupil, give no_data = {float(level)!r}; "none" ends this warning.'
        )


def _is_measured(above: Array, inside: Mask) -> bool:
    """As against drawn with a few flat levels, like a checkerboard or a letter."""
    pairs = inside[:, 1:] & inside[:, :-1], inside[1:] & inside[:-1]
    steps = above[:, 1:] != above[:, :-1], above[1:] != above[:-1]
    sloped = [np.count_nonzero(p & s) > p.sum() / 2 for p, s in zip(pairs, steps, strict=True)]
    return any(sloped) or len(np.unique(above[inside])) > _MEASURED_LEVELS


def _cliffs(above: Array, outside: Mask, slight: float) -> float:
    """The share of the rim at which the map, carried on for one more pixel, stays clear of 0."""
    clear = []
    for turn in range(4):
        turned, beyond = np.rot90(above, turn), np.rot90(outside, turn)[:-2]
        rim, inner = turned[1:-1][beyond], turned[2:][beyond]
        onward = (2 * rim - inner) * np.sign(rim)
        clear.append(onward[np.isfinite(onward)] > slight)
    every = np.concatenate(clear)
    return float(every.mean()) if every.size else 0.0


def _out_of_place(above: Array, lines: Mask, slight: float) -> Mask:
    """Those zeros on thin lines that the map does not pass through, as under a spider's vanes."""
    padded, (rows, columns) = np.pad(above, 1, constant_values=np.nan), np.nonzero(lines)
    around = np.array([padded[rows + i, columns + j] for i in range(3) for j in range(3)])
    found = np.zeros_like(lines)
    low, high = np.fmin.reduce(around), np.fmax.reduce(around)
    found[rows, columns] = ~((low <= slight) & (high >= -slight))
    return found
