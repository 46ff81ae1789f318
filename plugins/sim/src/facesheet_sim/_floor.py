"""The floor: bounded nonlinear least squares on a simulated mirror's own equations."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import facesheet
from facesheet import Array, Mask

if TYPE_CHECKING:
    from facesheet_sim._mirror import SimulatedMirror

_SAMPLES_A_PITCH = 6
_MOST_STEPS = 80
_TOLERANCE = 2e-5  # of the squared error


def best_surface(
    mirror: SimulatedMirror, target: Array, limits: facesheet.DriveLimits, sees_piston: bool
) -> Array:
    """Levenberg–Marquardt with the exact gradient, and a curvature from a sample of the pixels."""
    mechanics, valid = mirror.mechanics, np.isfinite(target)
    curvature = _curvature(mirror, valid, sees_piston)
    solver = facesheet.BoundedSolver(limits)

    def evaluate(drive: Array) -> tuple[float, Array, Array]:
        deflection = mechanics.deflect(mirror.force(limits.to_command(drive)))
        error = (target - mirror.surface_of(deflection))[valid]
        error -= 0.0 if sees_piston else error.mean()
        return float(error @ error), error, deflection

    drive = limits.to_drive(np.full(limits.layout.count, (limits.low + limits.high) / 2))
    (cost, error, deflection), damping = evaluate(drive), 1e-3
    spread = np.zeros(target.shape)
    for _ in range(_MOST_STEPS):
        force, nudged = (mirror.force(limits.to_command(drive + h)) for h in (0.0, 1e-6))
        slope = mirror.scale * mechanics.slope(force, deflection) * ((nudged - force) / 1e-6)
        spread[valid] = error
        gram, pull = slope.T @ curvature @ slope, slope.T @ mechanics.gather(spread)
        while damping < 1e3:
            trial = solver.solve(gram, pull, drive, damping * gram.trace() / len(gram))
            if (result := evaluate(trial))[0] < cost:
                break
            damping *= 5
        else:
            break
        settled = cost - result[0] < _TOLERANCE * cost and damping < 1e-4
        drive, (cost, error, deflection), damping = trial, result, max(damping / 6, 1e-9)
        if settled:
            break
    return mirror.surface_of(deflection)


def _curvature(mirror: SimulatedMirror, valid: Mask, sees_piston: bool) -> Array:
    stride = max(int(mirror.field.pitch_px / _SAMPLES_A_PITCH), 1)
    if valid.sum() < 400 * stride**2:
        stride = 1
    rows, columns = (np.flatnonzero(valid.any(axis))[stride // 2 :: stride] for axis in (1, 0))
    matrix = mirror.mechanics.sample(rows, columns)[valid[np.ix_(rows, columns)].ravel()]
    if not sees_piston:
        matrix -= matrix.mean(axis=0)
    curvature: Array = matrix.T @ matrix * (valid.sum() / len(matrix))
    return curvature
