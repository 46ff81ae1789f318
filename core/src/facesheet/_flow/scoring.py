"""How far a surface is from the target."""

from __future__ import annotations

import math

import numpy as np

from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array
from facesheet._flow.window import Window
from facesheet._plugins.part import Part, blamed


def _rms_nm(error: Array, sees_piston: bool) -> tuple[float, float]:
    """The RMS of the finite pixels, and the piston that was left out of it."""
    finite = np.isfinite(error)
    values = error.ravel() if finite.all() else error[finite]
    if not values.size:
        return math.nan, 0.0
    piston = 0.0 if sees_piston else float(values.mean())
    values = values - piston if piston else values
    return 1e3 * math.sqrt(float(np.einsum("i,i", values, values)) / values.size), piston


class Scoring:
    """Targets are NaN where they do not count."""

    def __init__(self, window: Window, margin: int, sees_piston: bool, mirror: Part) -> None:
        self._window, self._sees_piston, self._label = window, sees_piston, mirror.label
        self.margin = margin
        self._inner = tuple(slice(margin, size - margin) for size in window.shape)
        truth = mirror.get("ground_truth")
        usable = window.reference is None and hasattr(truth, "surface") and hasattr(truth, "floor")
        self._truth = truth if usable else None

    def score(self, surface: Array, target: Array) -> tuple[Array, float, float]:
        """The surface as it is shown, its RMS error and that of its inner region."""
        error = surface - target
        rms_nm, piston = _rms_nm(error, self._sees_piston)
        inner_nm, _ = _rms_nm(error[self._inner], self._sees_piston)
        shown = surface - piston
        np.copyto(shown, np.nan, where=~np.isfinite(error))
        return shown, rms_nm, inner_nm

    def true_rms_nm(self, target: Array) -> float:
        """NaN unless the mirror is simulated, and the sensor's pixels are its field's."""
        if self._truth is None:
            return math.nan
        field = blamed(self._label, "ground_truth.surface()", self._truth.surface)
        if np.shape(field) != self._window.frame_shape:
            self._truth = None
            return math.nan
        return _rms_nm(field[self._window.region] - target, self._sees_piston)[0]

    def floor_nm(self, target: Array, limits: DriveLimits) -> tuple[float, float] | None:
        """The least RMS error that an allowed command reaches, and its inner region's then."""
        if math.isnan(self.true_rms_nm(target)) or self._truth is None:
            return None
        field = np.full(self._window.frame_shape, np.nan)
        field[self._window.region] = target
        arguments = field, limits, self._sees_piston
        best = blamed(self._label, "ground_truth.floor()", self._truth.floor, *arguments)
        return self.score(best[self._window.region], target)[1:]
