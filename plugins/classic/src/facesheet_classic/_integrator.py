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
        self._limits, self._solver = limits, facesheet.BoundedSolver(limits)
        self._first: Array | None = None
        self._gram: Array | None = None

    def step(self, estimate: facesheet.Estimate) -> Array:
        limits = self._limits
        if self._first is None:
            self._first = self._solver.solve(estimate.gram, estimate.pull, estimate.drive)
            return self._first.copy()
        if estimate.gram is not self._gram:
            self._gram, self._inverse = estimate.gram, self._invert(estimate.gram)
        drive = estimate.drive + self._options.gain * (self._inverse @ estimate.pull)
        drive -= self._options.leak * (estimate.drive - self._first)
        if limits.members or limits.max_sum_abs or limits.max_sum_of_squares:
            # Clipping each actuator would waste a cap's budget, and leave members opposed.
            away = self._first - drive
            drive += away - self._inverse @ (estimate.gram @ away)  # what is cut off stays put
            pull = estimate.gram @ (drive - estimate.drive)
            return self._solver.solve(estimate.gram, pull, estimate.drive)
        return limits.to_drive(limits.confine(limits.to_command(drive)))

    def _invert(self, gram: Array) -> Array:
        """For the free actuators. A group's members count alike, however strong each is."""
        scale = self._limits.free.astype(float)
        for span in self._limits.spans.values():
            scale[span] /= np.sqrt(np.linalg.norm(gram[span, span], 2)) or 1.0
        scales = np.outer(scale, scale)
        # The cutoff is on Q's singular values, and these are their squares.
        inverse: Array = np.linalg.pinv(gram * scales, self._options.cutoff**2, hermitian=True)
        inverse *= scales
        return inverse
