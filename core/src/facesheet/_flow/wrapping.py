"""Heights that wrap, as an interferometer's do if its software does not unwrap the phase."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from facesheet._contract.types import Array, Mask

_LEAP = 0.8  # of the range: a slope or noise takes the rest


def wrap_um(maps: Iterable[Array], valid: Mask) -> float | None:
    """The height at which most of these maps wrap, if they do. Such maps have one range."""
    heights = np.array([_range_if_wrapped(surface, valid) for surface in maps])
    if np.isnan(heights).all():
        return None
    usual = float(np.nanmedian(heights))
    return usual if np.mean(np.abs(heights - usual) < 0.05 * usual) > 0.5 else None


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


def _range_if_wrapped(surface: Array, valid: Mask) -> float:
    """A wrapped map leaps across its whole range along lines, and slopes through it between.

    A true step, such as a dead segment's, leaps too, but leaves the middle of the range empty.
    """
    known = valid & np.isfinite(surface)
    if not known.any():
        return np.nan
    values, surface = surface[known], np.where(known, surface, np.nan)
    low, height = values.min(), float(np.ptp(values))
    leaps = np.count_nonzero(_steps(surface) > _LEAP * height)
    middle = np.mean(np.abs(values - low - height / 2) < height / 4)
    return height if leaps > np.sqrt(values.size) / 4 and middle > 0.15 else np.nan
