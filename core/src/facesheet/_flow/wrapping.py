"""Heights that wrap, as an interferometer's do if its software does not unwrap the phase."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from facesheet._contract.types import Array, Mask

_LEAP = 0.8  # of the range: a slope or noise takes the rest
_FILLED = 0.02  # of the pixels: more than a true step's blurred edge
_FEW = 3  # maps: chance does not give so many true steps one height


def wrap_um(maps: Iterable[Array], valid: Mask) -> float | None:
    """The height at which these maps wrap, if they do.

    Most of them leap across that range along lines; or a few do, and the others stay within it.
    """
    maps = [np.where(valid & np.isfinite(surface), surface, np.nan) for surface in maps]
    maps = [surface for surface in maps if not np.isnan(surface).all()]
    maps = [surface - np.nanmin(surface) for surface in maps]
    leaping = [surface for surface in maps if _leaps(surface)]
    if not leaping:
        return None
    height = float(np.median([np.nanmax(surface) for surface in leaping]))
    alike = [surface for surface in leaping if abs(np.nanmax(surface) - height) < 0.05 * height]
    highest = max(np.nanmax(surface) for surface in maps)
    if 2 * len(alike) <= len(maps) and (len(alike) < _FEW or highest > 1.01 * height):
        return None
    # A true step, such as a dead segment's, leaps too. But it stays where it is, and leaves a part
    # of the range empty.
    moving = any((np.abs(surface - alike[0]) > _LEAP * height).any() for surface in alike[1:])
    return height if moving or any(map(_fills_its_range, alike)) else None


def could_be_steps(maps: Sequence[Array], valid: Mask, height: float) -> bool:
    """Whether maps that seem to wrap might show the true edges of a mirror's segments instead.

    Among those, middling steps are commoner than leaps. So they are on a steep wrapped map, but
    only that keeps its range while it changes throughout.
    """
    first, last = (np.where(valid, surface, np.nan) for surface in (maps[0], maps[-1]))
    steps = _steps(first)
    middling = np.count_nonzero(np.abs(steps - height / 2) < height / 4)
    leaps = np.count_nonzero(steps > _LEAP * height)
    return bool(middling > leaps and np.nanstd(last - first) < height / 4)


def _steps(surface: Array) -> Array:
    steps: Array = np.concatenate([np.diff(surface, axis=axis).ravel() for axis in (0, 1)])
    return np.abs(steps)


def _leaps(surface: Array) -> bool:
    leaps = np.count_nonzero(_steps(surface) > _LEAP * np.nanmax(surface))
    return bool(leaps > np.sqrt(np.isfinite(surface).sum()) / 4)


def _fills_its_range(surface: Array) -> bool:
    quarters = np.histogram(surface[np.isfinite(surface)], 4)[0]
    return bool(quarters[1:3].min() > _FILLED * quarters.sum())
