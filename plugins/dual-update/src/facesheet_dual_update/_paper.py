"""The paper's controller: minimise ‖γ − Q g‖ within the limits, γ = ε + Q_before g_before."""

import numpy as np

import facesheet
from facesheet import Array

# Both are relative to the strongest actuator's squared strength.
_RANK_TOLERANCE = 1e-7
_TIE_BREAK = 1e-6


class PaperController:
    def start(self, limits: facesheet.DriveLimits) -> None:
        self._solver = facesheet.BoundedSolver(limits)

    def step(self, estimate: facesheet.Estimate) -> Array:
        # For a step s, γ − Q (g + s) = ε − (Q − Q_before) g − Q s.
        pull = estimate.pull if estimate.revision is None else estimate.pull - estimate.revision
        return self._solver.solve(estimate.gram, pull, estimate.drive, _tie_break(estimate.gram))


def _tie_break(gram: Array) -> float:
    """No damping, unless Q is rank-deficient: then prefer the nearest of the equal minima.

    The paper leaves that choice open. Without one, unseen actuators jump from limit to limit.
    """
    strongest = float(gram.diagonal().max())
    try:
        np.linalg.cholesky(gram - _RANK_TOLERANCE * strongest * np.eye(len(gram)))
    except np.linalg.LinAlgError:
        return _TIE_BREAK * strongest
    return 0.0
