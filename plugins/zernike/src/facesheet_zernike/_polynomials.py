"""Zernike polynomials in Noll's order, of unit RMS on the unit disc."""

import math

import numpy as np
from scipy.special import eval_jacobi

from facesheet import Array


def noll_orders(index: int) -> tuple[int, int]:
    """(n, m) for an index from 1. Even indices are cosines, m > 0; odd ones are sines, m < 0."""
    n = (math.isqrt(8 * index - 7) - 1) // 2
    place = index - n * (n + 1) // 2
    m = place - (place + n) % 2
    return n, m if index % 2 == 0 else -m


def polynomials(count: int, radius: Array, angle: Array) -> Array:
    """The first `count` at these points, one a row."""
    radii, which = np.unique(radius, return_inverse=True)
    rows = np.empty((count, radius.size))
    waves: dict[int, Array] = {0: np.full(radius.size, math.sqrt(0.5))}
    for row, (n, m) in zip(rows, map(noll_orders, range(1, count + 1)), strict=True):
        if m not in waves:
            waves[m] = np.cos(m * angle) if m > 0 else np.sin(-m * angle)
        # Jacobi's recurrence stays accurate where the sum of factorials cancels to nothing.
        radial = radii ** abs(m) * eval_jacobi((n - abs(m)) // 2, 0, abs(m), 2 * radii**2 - 1)
        np.multiply((math.sqrt(2 * (n + 1)) * radial)[which], waves[m], out=row)
    return rows
