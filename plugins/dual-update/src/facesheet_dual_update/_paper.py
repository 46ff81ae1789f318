"""The paper's controller: minimise ‖γ − Q g‖ within the limits, γ = ε + Q_before g_before."""

import facesheet
from facesheet import Array


class PaperController:
    def start(self, limits: facesheet.DriveLimits) -> None:
        self._solver = facesheet.BoundedSolver(limits)

    def step(self, estimate: facesheet.Estimate) -> Array:
        # For a step s, γ − Q (g + s) = ε − (Q − Q_before) g − Q s.
        pull = estimate.pull if estimate.revision is None else estimate.pull - estimate.revision
        return self._solver.solve(estimate.gram, pull, estimate.drive)
