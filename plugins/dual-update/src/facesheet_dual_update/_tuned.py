"""The tuned controller: a damped, bounded step from the last measured error."""

import facesheet
from facesheet import Array


class TunedController:
    def start(self, limits: facesheet.DriveLimits) -> None:
        self._solver = facesheet.BoundedSolver(limits)

    def step(self, estimate: facesheet.Estimate) -> Array:
        damping = 1e-3 * estimate.gram.trace() / len(estimate.gram)
        return self._solver.solve(estimate.gram, estimate.pull, estimate.drive, damping)
