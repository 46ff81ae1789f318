"""Estimate the exponent β from a calibration's own frames."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize_scalar

from facesheet._calibration.evidence import sketch
from facesheet._contract.types import Array, Mask


def refine_exponent(commands: Array, rows: Array, used: Mask, declared: float) -> float:
    """The exponent that makes these frames most nearly linear, if clearly more than `declared`."""
    commands = commands[used][:, np.ptp(commands, axis=0) > 0]
    frames, actuators = commands.shape
    if frames < actuators + 6:
        return declared
    rows = sketch(rows)[used]
    rows -= rows.mean(axis=0)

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
