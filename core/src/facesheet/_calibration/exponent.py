"""Estimate the exponent β from the mirror: the slope of log deflection against log command."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from facesheet._contract.errors import DeviceError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array

_LEVELS = np.linspace(0.1, 1.0, 10)
_ACTUATORS = 3


def frame_count(actuators: int) -> int:
    return 1 + len(_LEVELS) * min(_ACTUATORS, actuators)


def measure_exponent(
    respond: Callable[[Array], Array], limits: DriveLimits, rest: Array, strengths: Array
) -> float:
    """Raise each of the best-seen actuators alone, from the lowest level near rest."""
    level = float(np.clip(rest.min(), limits.low, (limits.low + limits.high) / 2))
    stroke = min(limits.high - level, limits.neighbour_step or 1.0)
    base = np.full(limits.layout.count, level)
    origin, levels = respond(base), level + stroke * _LEVELS
    exponents = []
    for actuator in np.argsort(-strengths)[:_ACTUATORS]:
        poked = np.arange(len(base)) == actuator
        moves = np.array([respond(np.where(poked, value, base)) - origin for value in levels])
        # Along the largest response, where noise averages out instead of adding up.
        deflections = moves @ moves[-1]
        if np.all(deflections[2:] > 0):
            seen = deflections > 0
            exponents.append(_slope(levels[seen], level, deflections[seen]))
    if not exponents:
        raise DeviceError(
            "single actuators moved too little to show the exponent. "
            "Set drive.exponent instead of calibration.measure_exponent."
        )
    return float(np.median(exponents))


def _slope(levels: Array, base: float, deflections: Array) -> float:
    """Fit c (u^β − base^β) in the logarithm, which for base 0 is the straight line's slope."""

    def misfit(exponent: float) -> float:
        return float(np.var(np.log(deflections) - np.log(levels**exponent - base**exponent)))

    return float(minimize_scalar(misfit, bounds=(0.2, 5.0), method="bounded").x)
