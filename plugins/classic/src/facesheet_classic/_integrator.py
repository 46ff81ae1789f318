"""`integrator`: the classical loop. It starts at the least-squares command, then adds and clips."""

import attrs
import numpy as np
from attrs.validators import ge, gt, le, lt

import facesheet
from facesheet import Array


@attrs.frozen
class Options:
    gain: float = attrs.field(default=0.5, validator=[ge(0), le(1)])
    cutoff: float = attrs.field(default=0.02, validator=[gt(0), lt(1)])
    leak: float = attrs.field(default=0.0, validator=[ge(0), le(1)])


class Integrator:
    def __init__(self, options: Options) -> None:
        self._options = options

    def start(self, limits: facesheet.DriveLimits) -> None:
        self._limits = limits
        self._first: Array | None = None
        self._gram: Array | None = None

    def step(self, estimate: facesheet.Estimate) -> Array:
        limits = self._limits
        if self._first is None:
            solver = facesheet.BoundedSolver(limits)
            self._first = solver.solve(estimate.gram, estimate.pull, estimate.drive)
            return self._first.copy()
        if estimate.gram is not self._gram:
            self._gram = estimate.gram
            # The cutoff is on Q's singular values, and these are their squares.
            self._inverse = np.linalg.pinv(self._gram, self._options.cutoff**2, hermitian=True)
        drive = estimate.drive + self._options.gain * (self._inverse @ estimate.pull)
        drive -= self._options.leak * (estimate.drive - self._first)
        return limits.to_drive(limits.confine(limits.to_command(drive)))
