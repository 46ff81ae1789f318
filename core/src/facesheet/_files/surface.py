"""Turn a file's array into heights in µm."""

from __future__ import annotations

import math
import re

import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.formats import FileData
from facesheet._contract.types import Array, Mask
from facesheet._files.context import Notes
from facesheet._files.gaps import HUGE, GapValue, mark_gaps
from facesheet._files.lists import FOR_COEFFICIENTS, refuse_lists
from facesheet._files.loading import size_of
from facesheet._files.units import micrometres_in

# With no unit stated, heights pass for µm only if a mirror could make them and a sensor see them.
_MOST_PV_UM, _USUAL_PV_UM = 50.0, 10.0
_FURTHEST_UM = 100.0
_LEAST_UM, _USUAL_LEAST_UM = 1e-3, 1e-2
_UNIT_IN_NAME = re.compile(r"(?i)(?<![\d\W_])[\W_]+(nm|mm|waves?|wv|rad|fringes)$")
_COUNTS = re.compile(r"(?i)adu|dn|counts?|data value")
_FOR_FRAMES = "Frames go to the camera `files`."
_GIVE_UNIT = 'Give its unit, as in unit = "{0}" in a profile or --unit {0}'


def heights_um(
    data: FileData, unit: str | None, no_data: GapValue, stack: bool, notes: Notes
) -> Array:
    scale = micrometres_per_unit(data.unit, unit)
    if data.not_a_surface:
        raise InputError(data.not_a_surface)
    with np.errstate(invalid="ignore", over="ignore"):  # signalling NaNs, long doubles
        heights = np.squeeze(data.values).astype(np.float64)
    _check_axes(heights, stack)
    if scale is None:
        _refuse_masks_and_frames(heights, data.values.dtype.kind)
    if not stack and no_data != "none":  # that says that every value is a height
        with np.errstate(invalid="ignore", over="ignore"):
            refuse_lists(heights)
    for remark in data.notes:
        notes.warn(remark)
    mark_gaps(heights, no_data, stack, scale or 1.0, notes)
    if np.isnan(heights).all():
        raise InputError("it has no valid pixel: all are NaN or marked as no data. Measure again.")
    low, high = float(np.nanmin(heights)), float(np.nanmax(heights))
    if abs(extreme := max(low, high, key=abs)) > HUGE:
        raise InputError(f"it holds {extreme:g}, which is no height. Write NaN for no data.")
    if scale is None:
        judge_as_micrometres(high - low, abs(extreme), notes)
    else:
        heights *= scale
        if (pv := (high - low) * scale) > 2 * _FURTHEST_UM:
            notes.warn(f"its heights span {pv:g} µm, beyond any mirror's stroke. Check the unit.")
    return heights


def judge_as_micrometres(pv: float, furthest: float, notes: Notes) -> None:
    said = "it states no unit, and as µm its heights"
    if pv > _MOST_PV_UM or furthest > _FURTHEST_UM:
        raise InputError(
            f"{said} span {pv:g} and reach {furthest:g}, far beyond any mirror's stroke. "
            f"{_GIVE_UNIT.format('nm')}."
        )
    if 0 < furthest < _LEAST_UM:
        likely = "m" if furthest < 5e-5 else "mm"
        raise InputError(
            f"{said} reach only {furthest:g}, which is less than a nanometre. They may be metres "
            f"or millimetres. {_GIVE_UNIT.format(likely)}."
        )
    taken = "it states no unit, and its heights are taken as µm"
    if pv > _USUAL_PV_UM:
        notes.warn(f"{taken}, though they then span {pv:g}. If they are nm, give the unit nm.")
    elif 0 < furthest < _USUAL_LEAST_UM:
        notes.warn(f"{taken}, though they then reach only {furthest:g}. If not, give the unit.")
    elif furthest and (named := _UNIT_IN_NAME.search(notes.path.stem)):
        notes.warn(f"{taken}, though its name ends in {named[1]!r}. If so, give the unit.")
    elif furthest:
        notes.tell(f"{taken}, not as nm or waves.")


def micrometres_per_unit(stated: str | None, given: str | None) -> float | None:
    """The µm in one of the file's units, if either the file or the user says."""
    own = None if stated is None else micrometres_in(stated)
    if given is None:
        if stated is not None and own is None:
            raise InputError(
                f"it gives its unit as {stated!r}, which is not one length. "
                f"{_GIVE_UNIT.format('nm')}; "
                'for waves, give the height of one, as in "632.8 nm".'
                + f" {_FOR_FRAMES}"
                * bool(_COUNTS.fullmatch(stated))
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


def _check_axes(heights: Array, stack: bool) -> None:
    if heights.ndim < 2:
        raise InputError(
            f"it holds a single row or column (1-D, {heights.size} values), and a surface is a 2-D "
            "map. Save it in rows and columns. A command goes to `facesheet apply`. "
            + FOR_COEFFICIENTS
        )
    if heights.ndim > (3 if stack else 2):
        raise InputError(
            f"it holds a {heights.ndim}-D array of {size_of(heights.shape)}, and a surface is a "
            "2-D map. Save one frame of it."
        )


def _refuse_masks_and_frames(heights: Array, stored_kind: str) -> None:
    """Whoever means such numbers as heights can say so by giving their unit."""
    clear, marked = (heights == 0) | np.isnan(heights), (heights == 1) | (heights == 255)
    corners = marked[np.ix_(*[[0, -1]] * heights.ndim)]
    # Signed numbers may be a step or a checkerboard of 1 µm, unless they outline a pupil.
    outlined = (corners == corners.flat[0]).all() and heights.ndim == 2
    is_drawn = stored_kind in "fi" and (not outlined or _is_checkered(marked))
    if clear.any() and marked.any() and (clear | marked).all() and not is_drawn:
        raise InputError(
            f"it holds only {np.nanmax(heights):g} and 0 or NaN, as a mask does. A pupil's mask "
            f"goes to window.mask. Are they heights? {_GIVE_UNIT.format('um')}."
        )
    if stored_kind == "u" and not clear.all():
        raise InputError(
            "it holds whole counts with no unit, as a camera's frame or a picture does. "
            f'{_FOR_FRAMES} For heights, give that of one count as the unit, as in "2 nm".'
        )


def _is_checkered(marked: Mask) -> bool:
    """Whether each row is the first or its opposite."""
    return bool((marked == marked[:1] ^ marked[:, :1] ^ marked[0, 0]).all())
