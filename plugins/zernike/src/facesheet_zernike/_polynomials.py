"""Zernike polynomials, of unit RMS on the unit disc."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import eval_jacobi

from facesheet import Array


def polynomials(orders: Sequence[tuple[int, int]], radius: Array, angle: Array) -> Array:
    """Those of these (n, m) at these points, one a row."""
    radii, which = np.unique(radius, return_inverse=True)
    rows = np.empty((len(orders), radius.size))
    waves: dict[int, Array] = {0: np.full(radius.size, math.sqrt(0.5))}
    for row, (n, m) in zip(rows, orders, strict=True):
        if m not in waves:
            waves[m] = np.cos(m * angle) if m > 0 else np.sin(-m * angle)
        # Jacobi's recurrence stays accurate where the sum of factorials cancels to nothing.
        radial = radii ** abs(m) * eval_jacobi((n - abs(m)) // 2, 0, abs(m), 2 * radii**2 - 1)
        np.multiply((math.sqrt(2 * (n + 1)) * radial)[which], waves[m], out=row)
    return rows
