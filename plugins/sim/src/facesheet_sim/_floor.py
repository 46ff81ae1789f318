"""The floor: bounded nonlinear least squares on a simulated mirror's own equations."""

from typing import Protocol

import numpy as np

import facesheet
from facesheet import Array, Mask
from facesheet_sim._field import Field
from facesheet_sim._mechanics import Mechanics

_SAMPLES_A_PITCH = 6
_MOST_STEPS = 80
_TOLERANCE = 2e-5  # of the squared error


class _Mirror(Protocol):
    field: Field
    mechanics: Mechanics
    scale: float

    def force(self, command: Array) -> Array: ...

    def surface_of(self, deflection: Array) -> Array: ...


def best_surface(
    mirror: _Mirror,
    target: Array,
    limits: facesheet.DriveLimits,
    sees_piston: bool,
    free: Array | None,
) -> Array:
    """Levenberg–Marquardt with the exact gradient, and a curvature from a sample of the pixels."""
    mechanics, valid = mirror.mechanics, np.isfinite(target)
    if free is None:
        free = np.ones((0 if sees_piston else 1, *target.shape))
    curvature, free = _curvature(mirror, valid, free), free[:, valid]
    solver = facesheet.BoundedSolver(limits)

    def evaluate(drive: Array) -> tuple[float, Array, Array]:
        deflection = mechanics.deflect(mirror.force(limits.to_command(drive)))
        error = (target - mirror.surface_of(deflection))[valid]
        error -= (free @ error / len(error)) @ free
        return float(error @ error), error, deflection

    drive = limits.to_drive(limits.confine(np.mean(limits.command_range, axis=0)))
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


def _curvature(mirror: _Mirror, valid: Mask, free: Array) -> Array:
    stride = max(int(mirror.field.pitch_px / _SAMPLES_A_PITCH), 1)
    if valid.sum() < 400 * stride**2:
        stride = 1
    rows, columns = (np.flatnonzero(valid.any(axis))[stride // 2 :: stride] for axis in (1, 0))
    sampled = valid[np.ix_(rows, columns)]
    matrix = mirror.mechanics.sample(rows, columns)[sampled.ravel()]
    if len(free):
        shapes = np.linalg.qr(free[:, rows[:, None], columns][:, sampled].T)[0]
        matrix -= shapes @ (shapes.T @ matrix)
    curvature: Array = matrix.T @ matrix * (valid.sum() / len(matrix))
    return curvature
