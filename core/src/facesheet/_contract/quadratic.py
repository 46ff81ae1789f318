"""A quadratic programme, solved from cold."""

from __future__ import annotations

import daqp
import numpy as np

from facesheet._contract.errors import ControlError
from facesheet._contract.types import Array


def minimise(
    gram: Array,
    pull: Array,
    lower: Array,
    upper: Array,
    damping: float,
    rows: Array | None = None,
    ceilings: Array | None = None,
) -> tuple[Array, Array]:
    """The least ½ sᵀ(gram + damping I)s − pullᵀs within the bounds and `rows @ s <= ceilings`.

    Also returns the multipliers: those of the bounds, and then those of the rows.
    """
    count = len(pull)
    if rows is None or ceilings is None:
        rows, ceilings = np.empty((0, count)), np.empty(0)
    scale = float(gram.trace()) / count + damping
    uppers = np.concatenate([upper, ceilings])
    lowers = np.concatenate([lower, np.full(len(ceilings), -1e30)])
    # The solver needs a definite matrix, so a rank-deficient problem gets more damping.
    for least in (1e-10, 1e-8, 1e-6, 1e-4):
        hessian = gram / scale + max(damping / scale, least) * np.eye(count)
        step, _, status, details = daqp.solve(
            hessian,
            -pull / scale,
            rows,
            uppers,
            lowers,
            np.zeros(len(uppers), np.intc),
            primal_tol=1e-9,
            iter_limit=20 * len(uppers) + 1000,
        )
        if status > 0 and np.isfinite(step).all():
            return np.clip(step, lower, upper), scale * details["lam"]
    raise ControlError("no step within the drive limits could be solved for. Calibrate again.")
