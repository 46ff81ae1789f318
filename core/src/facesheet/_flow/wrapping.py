"""Heights that wrap, as an interferometer's do if its software does not unwrap the phase."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from facesheet._contract.types import Array, Mask


def wrap_um(maps: Iterable[Array], valid: Mask) -> float | None:
    """The height at which most of these maps wrap, if they do. Such maps have one range."""
    heights = np.array([_range_if_wrapped(surface, valid) for surface in maps])
    if np.isnan(heights).all():
        return None
    usual = float(np.nanmedian(heights))
    return usual if np.mean(np.abs(heights - usual) < 0.05 * usual) > 0.5 else None


def _range_if_wrapped(surface: Array, valid: Mask) -> float:
    """A wrapped map leaps across its whole range along lines, and slopes through it between.

    A true step, such as a dead segment's, leaps too, but leaves the middle of the range empty.
    """
    known = valid & np.isfinite(surface)
    if not known.any():
        return np.nan
    values, surface = surface[known], np.where(known, surface, np.nan)
    low, height = values.min(), float(np.ptp(values))
    leaps = sum(np.count_nonzero(np.abs(np.diff(surface, axis=a)) > 0.8 * height) for a in (0, 1))
    middle = np.mean(np.abs(values - low - height / 2) < height / 4)
    return height if leaps > np.sqrt(values.size) / 4 and middle > 0.15 else np.nan
