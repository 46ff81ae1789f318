"""Heights that wrap, as an interferometer's do if its software does not unwrap the phase."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from facesheet._contract.types import Array, Mask

_LEAP = 0.8  # of the range: a slope or noise takes the rest
_FEW = 3  # maps: chance does not give so many true steps one height


def leap_um(surface: Array, valid: Mask) -> float:
    """The range of a map that leaps across it along lines, or else 0."""
    known = valid & np.isfinite(surface)
    if not known.any():
        return 0.0
    height, surface = float(np.ptp(surface[known])), np.where(known, surface, np.nan)
    leaps = sum(np.count_nonzero(np.abs(np.diff(surface, axis=a)) > _LEAP * height) for a in (0, 1))
    return height if leaps > _line(known) else 0.0


def wrap_um(maps: Iterable[Array], valid: Mask) -> float | None:
    """The height at which these maps wrap, if they do.

    Most of them leap across that range; or a few do, and the others stay within it.
    """
    maps = [np.where(valid & np.isfinite(surface), surface, np.nan) for surface in maps]
    maps = [surface - np.nanmin(surface) for surface in maps if not np.isnan(surface).all()]
    leaps = np.array([leap_um(surface, valid) for surface in maps])
    if not leaps.any():
        return None
    height = float(np.median(leaps[leaps > 0]))
    alike = [maps[index] for index in np.flatnonzero(np.abs(leaps - height) < 0.05 * height)]
    highest = max(np.nanmax(surface) for surface in maps)
    if 2 * len(alike) <= len(maps) and (len(alike) < _FEW or highest > 1.01 * height):
        return None
    # A true step, such as a dead segment's, leaps too, but it stays where it is.
    flipped = np.count_nonzero(np.ptp(alike, axis=0) > _LEAP * height)
    return height if flipped > _line(np.isfinite(alike[0])) else None


def _line(known: Mask) -> float:
    """The fewest pixels that make a line, and no speck."""
    return float(np.sqrt(np.count_nonzero(known))) / 4
