"""Measure the exponent as the paper does: the slope of log deflection against log command."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize_scalar

from facesheet import Array, CalibrationGuide, DeviceError, DriveLimits, Model

_LEVELS = np.linspace(0.1, 1.0, 10)
_ACTUATORS = 3


def frame_count(limits: DriveLimits) -> int:
    return 1 + len(_LEVELS) * min(_ACTUATORS, int(limits.free.sum()))


def measure_exponent(guide: CalibrationGuide, model: Model) -> float:
    """The median over the strongest few actuators, each moved alone."""
    limits = guide.limits

    def respond(command: Array) -> Array:
        row: Array = guide.coefficients(np.tile(command, (1 + model.delay, 1))).values[-1]
        return row

    guide.expect((1 + model.delay) * frame_count(limits))
    level = float(np.clip(guide.rest.min(), limits.low, (limits.low + limits.high) / 2))
    base = limits.confine(np.full(limits.layout.count, level))
    origin = respond(base)
    exponents, swept = [], frame_count(limits) // len(_LEVELS)
    for actuator in np.argsort(-np.linalg.norm(model.influence, axis=0))[:swept]:
        poked = np.arange(len(base)) == actuator
        stroke = min(limits.high - base[actuator], limits.neighbour_step or 1.0)
        commands = [limits.confine(base + poked * stroke * share) for share in _LEVELS]
        levels = np.array(commands)[:, actuator]
        moves = np.array([respond(command) - origin for command in commands])
        # Along the largest response, where noise averages out instead of adding up.
        deflections = moves @ moves[-1]
        if np.all(deflections[2:] > 0) and levels[0] > base[actuator]:
            seen = deflections > 0
            exponents.append(_slope(levels[seen], base[actuator], deflections[seen]))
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
