"""What a mirror's spec and a [drive] table come to: its limits and its rest."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from facesheet._contract.errors import InputError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.parts import MirrorSpec
from facesheet._contract.types import Array
from facesheet._files.context import Notes
from facesheet._files.read import read_scaled
from facesheet._files.scale import Scaling
from facesheet._profile.tables import DriveTable


def resolve_drive(spec: MirrorSpec, drive: DriveTable) -> tuple[DriveLimits, Array]:
    """The limits of a mirror whose layout is known, and the command at which it parks."""
    if spec.layout is None:
        raise InputError("the mirror learns its size when it opens. Open it first.")
    for key in ("exponent", "max_sum_abs", "max_sum_of_squares") if spec.members else ():
        if getattr(drive, key) is not None:
            raise InputError(f"each member has its own {key}. Put it in [mirror.members.*.drive].")
    if drive.neighbour_step is not None and not len(spec.layout.neighbours):
        Notes(Path("[drive]")).warn("neighbour_step does nothing, as no neighbours are known.")
    limits = DriveLimits(
        spec.layout,
        drive.min,
        drive.max,
        spec.exponent if drive.exponent is None else drive.exponent,
        drive.neighbour_step,
        fixed={int(actuator): value for actuator, value in (drive.fixed or {}).items()},
        max_sum_abs=_lower(spec.max_sum_abs, drive.max_sum_abs),
        max_sum_of_squares=_lower(spec.max_sum_of_squares, drive.max_sum_of_squares),
        members=spec.members,
    )
    if spec.limits is not None:
        limits = _within(limits, spec.limits)
    return limits, _rest(spec, drive, limits)


def malformed(values: object, count: int) -> str | None:
    """Why these are not one finite number for each of `count` actuators, if they are not."""
    is_plain = type(values) is np.ndarray and values.dtype == float and values.shape == (count,)
    if is_plain and np.count_nonzero(np.isfinite(values)) == count:  # type: ignore[call-overload]
        return None
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        return "it is not an array of numbers"
    if array.dtype.kind not in "fiu":
        return f"it holds {array.dtype}, not real numbers"
    if array.shape != (count,):
        return f"it has the shape {array.shape}, and the mirror has {count} actuators"
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        first = np.flatnonzero(np.ma.getmaskarray(np.ma.masked_invalid(np.asanyarray(values))))[0]
        return f"the value for actuator {first} is not finite"
    return None


def admit(command: ArrayLike, limits: DriveLimits, what: str) -> Array:
    problem = malformed(command, limits.layout.count)
    if problem is None:
        exact = np.array(command, dtype=np.float64)
        problem = limits.violation(exact)
    if problem is not None:
        raise InputError(f"{what} is refused: {problem}.")
    return exact


def _lower(*caps: float | None) -> float | None:
    return min((cap for cap in caps if cap is not None), default=None)


def _within(asked: DriveLimits, own: DriveLimits) -> DriveLimits:
    low, high = max(asked.low, own.low), min(asked.high, own.high)
    if low >= high:
        raise InputError(
            f"drive.min and drive.max leave nothing of the mirror's own range, {own.low:g} to "
            f"{own.high:g}. Widen them."
        )
    for actuator, value in own.fixed.items():
        if asked.fixed.get(actuator, value) != value:
            raise InputError(
                f"the mirror holds actuator {actuator} at {value:g}. Take it out of drive.fixed."
            )
    tighter: dict[str, Any] = {
        key: _lower(getattr(asked, key), getattr(own, key))
        for key in ("neighbour_step", "max_sum_abs", "max_sum_of_squares")
    }
    return attrs.evolve(asked, low=low, high=high, fixed={**asked.fixed, **own.fixed}, **tighter)


def _rest(spec: MirrorSpec, drive: DriveTable, limits: DriveLimits) -> Array:
    layout, asked = limits.layout, drive.rest
    own = np.array(np.broadcast_to(spec.rest, layout.count), dtype=np.float64)
    rest: ArrayLike
    scaling = Scaling(
        scale=drive.rest_scale,
        key="drive.rest_scale",
        rest=own,
        exponent=limits.exponent,
        gain=drive._gain,
    )
    if isinstance(asked, Path):
        rest = read_scaled(asked, layout, scaling, drive.rest_last_row_first)
        what = f"drive.rest ({asked})"
    elif asked is not None and drive.rest_scale:
        rest, what = asked if isinstance(asked, tuple) else [asked] * layout.count, "drive.rest"
        if not malformed(rest, layout.count):
            rest = scaling.fractions(np.array(rest), None)
    elif isinstance(asked, tuple):
        rest, what = asked, "drive.rest"
    elif asked is not None and np.any(own != asked):
        rest, what = np.full(layout.count, asked), "drive.rest"
    elif spec.members or spec.limits or np.ptp(own) == 0:
        return _makers_rest(own, limits)
    else:
        rest, what = own, "the mirror's rest command, which drive.rest can replace,"
    # A fixed actuator stays where it is held, whatever the rest has for it.
    checked = admit(rest, attrs.evolve(limits, fixed={}), what)
    return limits.confine(checked) if limits.violation(checked) else checked


def _makers_rest(rest: Array, limits: DriveLimits) -> Array:
    """A level rest, such as zero volts, is safe whatever range a run keeps to.

    It yields to every other limit. A member's rest has met the member's own limits already.
    """
    binding = attrs.evolve(limits, members={})
    if all(np.ptp(rest[span]) == 0 for span in limits.spans.values()):
        binding = attrs.evolve(binding, low=0.0, high=1.0)
    return limits.confine(rest) if binding.violation(rest) else rest
