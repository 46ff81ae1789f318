"""Find the pixels that a file marks as missing by a value: a fill, or zeros round a pupil."""

from __future__ import annotations

from typing import Literal

import numpy as np

from facesheet._contract.types import Array, Indices, Mask
from facesheet._files.context import Notes

GapValue = float | Literal["none"] | None

HUGE = 1e12
_MARKERS = {*(10.0**k - 1 for k in range(3, 10)), 999.9, 999.99, 9999.9, 32767, 32768, 65535}
_MARKERS |= {2.0**31 - 8, 2.0**31 - 1, 2.0**31, 2.0**32 - 1, 1e9, 1e10}
_ROUND = {0, 1, 10, 99, 100, 1000}
_ROUND_MARKERS = {-1e3, -1e4, 1e4}
_REACH_UM = 10.0  # no mirror makes a higher step
_DRAWN_LEVELS = 8
_DIED_AWAY = 5e-4  # of the PV
_OVERRULE = 'If they are heights, give no_data = "none" (--no-data none).'


def mark_gaps(heights: Array, no_data: GapValue, stack: bool, unit_um: float, notes: Notes) -> None:
    """Write NaN into a map or a stack. Only all the maps together show the padding of a stack."""
    heights[np.isinf(heights)] = np.nan
    if no_data is not None:
        if no_data != "none":  # a file may hold the value in single precision
            with np.errstate(over="ignore"):
                heights[(heights == no_data) | (heights == np.float32(no_data))] = np.nan
        return
    while (found := _fill(heights, _REACH_UM / unit_um, notes)) is not None:
        notes.warn(
            f"the value {heights[found][0]:g}, far from all others, is taken as no data "
            f"({_pixels(found)}). {_OVERRULE}"
        )
        heights[found] = np.nan
    if not stack:
        _mark_padding(heights, notes)


def _pixels(mask: Mask) -> str:
    count = np.count_nonzero(mask)
    return f"{count:,} pixel{'s' * int(count != 1)}"


def _kept(pixels: Mask, where: str, level: float) -> str:
    return (
        f"{_pixels(pixels)} of exactly {level:g} {where} are taken as heights. If they are no "
        f'data, give no_data = {level!r}; "none" ends this remark.'
    )


def _fill(heights: Array, reach: float, notes: Notes) -> Mask | None:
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
        distance, span = max(low - value, value - high), high - low
        if distance <= span:
            continue
        if _is_marker(value):
            return same
        if not _has_many_levels(heights[others]):
            continue
        # Any other value may be the floor of a step or a pit, if a mirror could make that.
        is_far, surrounds = distance > 10 * span, _holds_the_corners(same)
        if value in _ROUND_MARKERS or (is_far and distance > reach):
            return same
        if is_far and surrounds and abs(value) in _ROUND:
            return same
        if is_far and not surrounds and 1 < same.sum() < same.size / 4:
            notes.warn(_kept(same, "far from all others", value))
    return None


def _is_marker(value: float) -> bool:
    return any(np.float32(abs(value)) == np.float32(marker) for marker in _MARKERS)


def _holds_the_corners(mask: Mask) -> bool:
    """Three of four, since a pupil may be off centre, and padding on two sides only."""
    return bool(mask[np.ix_(*[[0, -1]] * mask.ndim)].mean() >= 0.75)


def _mark_padding(heights: Array, notes: Notes) -> None:
    """One value round a map is padding if the map does not run into it, but breaks off."""
    corners = heights[np.ix_([0, -1], [0, -1])].ravel()
    level = 0.0 if 0 in corners else float(np.sort(corners)[1])
    same = heights == level
    if min(heights.shape) < 4 or (level and not _holds_the_corners(same)):
        return
    inside = np.isfinite(heights) & ~same
    outside = same & ~_between(inside) & ~_between(inside.T).T
    if not inside.any() or outside.sum() < max(4, outside.size / 100):
        return
    above = np.where(inside, heights - level, np.nan)
    breaks_off = _is_measured(above, inside) and bool(_breaks_off(above, outside.astype(int))[1])
    # One straight edge may be a step that is asked for, and bare corners the ends of nodal lines.
    is_band = outside.sum() == outside.any(axis=0).sum() * outside.any(axis=1).sum()
    is_surround = outside.sum() > 4 and (not is_band or _is_margin(same))
    if breaks_off and is_surround and (level == 0 or _is_marker(level)):
        from scipy import ndimage

        # Within the outline, a hole or a vane breaks off too, and the shape's own zeros do not.
        outside = ~ndimage.binary_fill_holes(~outside)
        patches = ndimage.label(same & ~outside, np.ones((3, 3)))[0]
        missing = outside | _breaks_off(above, patches)[patches]
        notes.warn(
            f"{_pixels(missing)} of exactly {level:g} round the map are taken as outside the "
            f"pupil. {_OVERRULE}"
        )
        heights[missing] = np.nan
    elif breaks_off:
        notes.warn(_kept(outside, "round the map", level))
    elif level == 0 and _holds_the_corners(same):
        notes.tell(_kept(outside, "round the map", level))


def _is_margin(bands: Mask) -> bool:
    """Whether whole rows or columns lie at both edges and nowhere else, as a grating's do not."""
    crossings = max(np.count_nonzero(np.diff(bands.all(axis))) for axis in (0, 1))
    return _holds_the_corners(bands) and bool(crossings <= 2)


def _between(inside: Mask) -> Mask:
    """The pixels that have some of these both above and below them."""
    from_top, from_bottom = (np.logical_or.accumulate(inside[::step])[::step] for step in (1, -1))
    between: Mask = from_top & from_bottom
    return between


def _is_measured(above: Array, inside: Mask) -> bool:
    """As against drawn with a few flat levels, like a checkerboard or a letter."""
    pairs = inside[:, 1:] & inside[:, :-1], inside[1:] & inside[:-1]
    steps = above[:, 1:] != above[:, :-1], above[1:] != above[:-1]
    sloped = [np.count_nonzero(p & s) > p.sum() / 2 for p, s in zip(pairs, steps, strict=True)]
    return any(sloped) or _has_many_levels(above[inside])


def _has_many_levels(values: Array) -> bool:
    return len(np.unique(values)) > _DRAWN_LEVELS


def _breaks_off(above: Array, patches: Indices) -> Mask:
    """For each patch by its number, whether the map fails to run down to it on a third of its rim.

    It fails if it would pass clear over the patch, or if it heads away, as noise does.
    """
    steps = np.abs(np.diff(above))
    rounding = 2 * steps.min(where=steps > 0, initial=np.nanmin(np.abs(above)))
    rounding = max(rounding, _DIED_AWAY * (np.nanmax(above) - np.nanmin(above)))
    slight = max(0.05 * np.sqrt(np.nanmean(np.square(above))), rounding)
    votes = np.zeros((2, patches.max() + 1))
    for turn in range(4):
        turned, beyond = np.rot90(above, turn), np.rot90(patches, turn)[:-2]
        at_rim = (beyond > 0) & np.isfinite(turned[1:-1]) & np.isfinite(turned[2:])
        rim = turned[1:-1][at_rim]
        rim, inner = np.abs(rim), turned[2:][at_rim] * np.sign(rim)
        fails = (2 * rim - inner > slight) | (rim - inner > rounding)
        np.add.at(votes, (fails.astype(int), beyond[at_rim]), 1)
    found: Mask = 2 * votes[1] > votes[0]
    return found
