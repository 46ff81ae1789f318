"""The arithmetic of one window or pixel. NumPy gives it arrays, and the compiled loop numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

_TINY, _ONE, _HALF = np.float32(1e-30), np.float32(1), np.float32(0.5)
# The curvatures of the smoothed spot's logarithm, in series: 0.5 for a point of light, 0.2 for the
# widest round spot, and 0 for a streak, whose place along itself is unknown.
_LEAST_ROUNDNESS = np.float32(0.08)
_NO_LIGHT = np.float32(1e-3)  # a flux so far under the other moments would make them overflow


def step_to_peak(flux: Any, x: Any, y: Any, xx: Any, yy: Any, xy: Any) -> tuple[Any, Any, Any, Any]:
    """From the weighted moments: the step right and down in sigmas, the spread, and if it peaks.

    It is one Newton step on the logarithm of the smoothed frame; with no peak, a step uphill.
    """
    scale = (flux > _NO_LIGHT * np.abs(xx)) / np.maximum(flux, _TINY)
    x, y = x * scale, y * scale
    across, down, twist = xx * scale + x * x, yy * scale + y * y, xy * scale - x * y
    trace, determinant = across + down, across * down - twist * twist
    peaked = (determinant > _LEAST_ROUNDNESS * trace) & (trace > _TINY)
    gain, uphill = peaked / np.maximum(determinant, _TINY), _ONE - peaked
    right = (down * x + twist * y) * gain + uphill * x
    lower = (across * y + twist * x) * gain + uphill * y
    return right, lower, _ONE - _HALF * trace, peaked


def mended(own: Any, across: Any, down: Any, corners: Any, spill: Any, least: Any) -> Any:
    """A pixel's light, or if it is hot, what the sums of its neighbours' light foretell."""
    beside = np.minimum(across, down)
    # Exact for a product of two profiles, as a Gaussian or a square lenslet's spot is.
    foretold = across * down / np.maximum(corners, np.abs(beside) * spill * _HALF + _ONE)
    foretold = np.maximum(np.minimum(foretold, beside / spill), beside * _HALF)
    return own + (own > np.maximum(beside / spill, 0) + least) * (foretold - own)
