"""Estimate the exponent β from the mirror itself."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from facesheet._contract.errors import DeviceError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array, Mask

_LEVELS = np.linspace(0.1, 1.0, 10)
_ACTUATORS = 3
_SKETCH = 64


def refine_exponent(commands: Array, rows: Array, used: Mask, declared: float) -> float:
    """The exponent that makes these frames most nearly linear, if clearly more than `declared`."""
    commands = commands[used]
    frames, actuators = commands.shape
    if frames < actuators + 6:
        return declared
    if rows.shape[1] > _SKETCH:  # a random projection keeps the residual's size
        rows = rows @ np.random.default_rng(0).standard_normal((rows.shape[1], _SKETCH))
    rows = rows[used] - rows[used].mean(axis=0)

    def misfit(exponent: float) -> float:
        drives = commands**exponent
        span = np.linalg.qr(drives - drives.mean(axis=0))[0]
        return float(np.sum((rows - span @ (span.T @ rows)) ** 2))

    bounds = declared / 2.5, declared * 2.5
    best = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 0.003})
    # One more parameter always helps a little, and the more so with few frames to spare.
    enough = 1 - max(0.1, 4 / (frames - actuators))
    inside = bounds[0] * 1.02 < best.x < bounds[1] / 1.02
    clear = best.fun < enough * misfit(declared) - 1e-16 * np.sum(rows**2)
    return float(best.x) if inside and clear else declared


def frame_count(actuators: int) -> int:
    return 1 + len(_LEVELS) * min(_ACTUATORS, actuators)


def measure_exponent(
    respond: Callable[[Array], Array], limits: DriveLimits, rest: Array, strengths: Array
) -> float:
    """The paper's way: the slope of log deflection against log command, an actuator at a time."""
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
