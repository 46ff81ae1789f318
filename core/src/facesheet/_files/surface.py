"""Turn a file's array into heights in µm."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.formats import FileData
from facesheet._contract.types import Array
from facesheet._files.loading import size_of
from facesheet._files.units import micrometres_in

STROKE_LIMIT_UM = 100.0
_SMALLEST_UM = 1e-4
_MARKER = 1e12
_GIVE_UNIT = 'Give its unit, as in unit = "nm" in a profile or --unit nm'


def heights_um(data: FileData, unit: str | None, warn: Callable[[str], None]) -> Array:
    scale = _scale(data.unit, unit)
    with np.errstate(invalid="ignore", over="ignore"):  # signalling NaNs, long doubles
        surface = np.squeeze(data.values).astype(np.float64)
    _check_is_map(surface)
    surface[~np.isfinite(surface)] = np.nan
    if np.isnan(surface).all():
        raise InputError("it has no valid pixel: all are NaN or marked as no data. Measure again.")
    extreme = float(max(np.nanmin(surface), np.nanmax(surface), key=abs))
    if abs(extreme) > _MARKER:
        raise InputError(f"it holds {extreme:g}, which is no height. Write NaN for no data.")
    if scale is not None:
        return surface * scale
    if abs(extreme) > STROKE_LIMIT_UM:
        raise InputError(
            f"it states no unit, and as µm its heights reach {extreme:g}, far beyond any mirror's "
            f"stroke. {_GIVE_UNIT}."
        )
    if 0 < abs(extreme) < _SMALLEST_UM:
        warn(f"as µm its heights reach only {extreme:g}. If they are metres, give the unit m.")
    return surface


def _scale(stated: str | None, given: str | None) -> float | None:
    """The µm in one of the file's units, if either the file or the user says."""
    own = None if stated is None else micrometres_in(stated)
    if given is None:
        if stated is not None and own is None:
            raise InputError(
                f"it gives its unit as {stated!r}, which is not one length. {_GIVE_UNIT}; "
                'for waves, give the height of one, as in "632.8 nm".'
            )
        return own
    asked = micrometres_in(given)
    if asked is None:
        raise InputError(
            f'the unit {given!r} is not a length. Use "nm", "um", "mm" or "m", '
            'or for waves the height of one, as in "632.8 nm".'
        )
    if own is not None and not math.isclose(own, asked):
        raise InputError(
            f"it gives its unit as {stated!r}, and the unit asked for is {given!r}. "
            "Leave the unit out, or correct the file."
        )
    return asked


def _check_is_map(surface: Array) -> None:
    if surface.ndim < 2:
        raise InputError(
            f"it holds a single row or column (1-D, {surface.size} values), and a surface is a 2-D "
            "map. Save it in rows and columns. A command goes to `facesheet apply`."
        )
    if surface.ndim > 2:
        raise InputError(
            f"it holds a {surface.ndim}-D array of {size_of(surface.shape)}, and a surface is a "
            "2-D map. Save one frame of it."
        )
    points = len(surface)
    if surface.shape[1] == 3 and points >= 9:
        across, down = (len(np.unique(column)) for column in surface.T[:2])
        if min(across, down) > 2 and points <= across * down <= 2 * points:
            raise InputError(
                "it seems to list points as x, y, z, and a surface is a 2-D map. "
                "Save the heights alone, one row of pixels a line."
            )
