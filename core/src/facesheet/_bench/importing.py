"""A calibration from influence functions that were measured elsewhere."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from facesheet._bench.assembly import Assembly
from facesheet._calibration import procedure
from facesheet._calibration.method import Fit, Samples
from facesheet._calibration.stored import Calibration
from facesheet._contract.control import Model
from facesheet._contract.errors import FrameError, InputError
from facesheet._contract.parts import SensorSpec
from facesheet._contract.types import Array
from facesheet._files.loading import size_of
from facesheet._flow.projection import Projection
from facesheet._flow.window import Window

_NOT_FLATTENED = (
    "the unpoked surface was not given, so it is taken as flat: in open loop, a target is a change "
    "from the shape at {}."
)


def imported(
    assembly: Assembly,
    influence: ArrayLike,
    unpoked: ArrayLike | None,
    delay: int,
    notes: Sequence[str],
) -> Calibration:
    settings, guard, maps = assembly.settings, assembly.guard, np.asarray(influence, dtype=float)
    settings.require("mirror", "basis")
    if guard is None or assembly.waiting:
        raise InputError("a device learns its size when it opens. Open the bench first.")
    limits = guard.limits
    if maps.ndim != 3 or len(maps) != limits.layout.count:
        raise InputError(
            f"the influence functions have the shape {size_of(maps.shape)}. Give one map for each "
            f"of the mirror's {limits.layout.count} actuators."
        )
    if not 0 <= delay <= Samples.LONGEST_DELAY:
        raise InputError(f"the delay is from 0 to {Samples.LONGEST_DELAY} frames, not {delay}.")
    if "sensor" not in assembly.parts:  # the maps are all that is known of it
        with assembly.files.active():
            assembly._frame_the_window(SensorSpec(maps.shape[1:]), settings.window)
    window, wide = assembly.window, assembly.projection
    assert window is not None
    assert wide is not None
    maps = _cut(maps, window, "the maps are")
    valid = wide.valid & (np.isfinite(maps).mean(axis=0) > 0.5)
    if window.reference is not None:
        valid &= np.isfinite(window.reference)
    if not valid.any():
        raise InputError("the maps have no data in the window. Check window.centre, and the file.")
    projection = Projection(wide.basis, valid, wide.sees_piston)
    columns = [
        _projected(projection, one, f"the map of actuator {i}") for i, one in enumerate(maps)
    ]
    matrix = np.array(columns).T
    if not np.abs(matrix).max() > 1e-9:
        raise InputError("the maps are flat in the window. Check window.centre, and the file.")
    # Influence functions hold about a bias, from which the mirror can move both ways.
    low, high = limits.command_range
    biased = (guard.rest > low) & (guard.rest < high)
    drive = limits.to_drive(limits.confine(np.where(biased, guard.rest, (low + high) / 2)))
    if unpoked is None:
        lift = drive - limits.to_drive(guard.rest)
        # A linear mirror's maps hold all the way from rest. Of any other's, only the height does.
        linear = all(own.exponent == 1 for own in [*limits.members.values()] or [limits])
        moved = np.tensordot(lift, np.nan_to_num(maps), 1)
        surface = moved if linear else np.full(window.shape, moved[valid].mean())
        notes = [*notes, _NOT_FLATTENED.format("rest" if linear or biased.any() else "mid-range")]
    else:
        surface = window.referred(
            _cut(np.asarray(unpoked, float), window, "the unpoked surface is")
        )
    response = _projected(projection, surface, "the unpoked surface")
    info = {"bench": {"sensor shape": list(window.frame_shape), **assembly.signature()}}
    for remark in notes:
        assembly.files.add(remark)
    said = list(assembly.files.notes)
    model = Model(matrix, drive, response, uncertainty=_noise(maps, projection), delay=delay)
    fit = Fit(model=model, exponent=limits.exponent, residuals=np.empty(0), signal=0.0)
    calibration = procedure.finished(
        fit, limits, projection, {**info, "method": "import", "notes": said, "offset": "untried"}
    )
    return attrs.evolve(calibration, _reference=window.reference)


def _noise(maps: Array, projection: Projection) -> float:
    """The standard error of a column, from the roughness that a smooth mirror cannot have made."""
    some = np.where(projection.valid, maps[:: max(len(maps) // 16, 1)], np.nan)
    rough = np.abs(np.diff(some, 4, axis=2))
    if not np.isfinite(rough).any():
        return 0.0
    # For white noise, fourth differences have 70 times its variance.
    per_pixel = np.nanmedian(rough) / 0.6745 / 70**0.5
    support = np.count_nonzero(projection.support)
    return float(per_pixel * np.sqrt(projection.modes * projection.pixels) / support)


def _cut(maps: Array, window: Window, what: str) -> Array:
    shape = maps.shape[-2:]
    if shape == window.shape:
        return maps
    if shape == window.frame_shape:
        return maps[(..., *window.region)]
    turned = shape[::-1] in (window.shape, window.frame_shape)
    cure = "Swap their rows and columns." if turned else "Give either, or match window.size."
    raise InputError(
        f"{what} {size_of(shape)}, the window is {size_of(window.shape)}, and the sensor's frame "
        f"{size_of(window.frame_shape)}. {cure}"
    )


def _projected(projection: Projection, surface: Array, what: str) -> Array:
    try:
        return projection.coefficients(surface)
    except FrameError:
        raise InputError(
            f"{what} has no data in most of the window. Write 0 where an actuator does nothing."
        ) from None
