"""How far a surface is from the target."""

from __future__ import annotations

import inspect
import math
from functools import partial

import numpy as np

from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array
from facesheet._flow.free import FreeShapes
from facesheet._flow.window import Window
from facesheet._plugins.part import Part, blamed

_FLOOR_ROUNDS = 4


def _rms_nm(error: Array) -> float:
    """Of the finite pixels."""
    finite = np.isfinite(error)
    values = error.ravel() if finite.all() else error[finite]
    if not values.size:
        return math.nan
    return 1e3 * math.sqrt(float(np.einsum("i,i", values, values)) / values.size)


class Scoring:
    """Targets are NaN where they do not count."""

    def __init__(self, window: Window, margin: int, sees_piston: bool, mirror: Part) -> None:
        self._window, self._label = window, mirror.label
        self.margin = margin
        self.free = FreeShapes(() if sees_piston else ["piston"], window.aperture())
        """Left out of every error. The loop sets it with each target."""
        self.inner = tuple(slice(margin, size - margin) for size in window.shape)
        truth = mirror.get("ground_truth")
        usable = window.reference is None and hasattr(truth, "surface") and hasattr(truth, "floor")
        self._truth = truth if usable else None

    def score(self, surface: Array, target: Array) -> tuple[Array, float, float]:
        """The surface as it is shown, its RMS error and that of its inner region."""
        error = surface - target
        free = self.free.part(error)
        shown = surface - free
        np.copyto(shown, np.nan, where=~np.isfinite(error))
        if not self.free.names:
            return shown, _rms_nm(error), _rms_nm(error[self.inner])
        inner = error[self.inner]
        return shown, _rms_nm(error - free), _rms_nm(inner - self.free.part(inner, self.inner))

    def true_rms_nm(self, target: Array) -> float:
        """NaN unless the mirror is simulated, and the sensor's pixels are its field's."""
        if (surface := self._true_surface()) is None:
            return math.nan
        error = surface - target
        error -= self.free.part(error)
        return _rms_nm(error)

    def floor_nm(self, target: Array, limits: DriveLimits) -> tuple[float, float] | None:
        """The least RMS error that an allowed command reaches, and its inner region's then."""
        if (surface := self._true_surface()) is None or self._truth is None:
            return None
        floor, region = self._truth.floor, self._window.region

        def best(wanted: Array) -> Array:
            field = np.full(self._window.frame_shape, np.nan)
            field[region] = wanted
            arguments = field, limits, "piston" not in self.free.names
            return np.asarray(blamed(self._label, "ground_truth.floor()", floor, *arguments))[
                region
            ]

        if set(self.free.names) <= {"piston"}:
            surface = best(target)
        elif "free" in inspect.signature(floor).parameters:
            maps = np.zeros((len(self.free.maps), *self._window.frame_shape))
            maps[(slice(None), *region)] = self.free.maps
            floor = partial(floor, free=maps)
            surface = best(target)
        else:  # fit the free shapes and the mirror by turns, from where the loop has got to
            for _ in range(_FLOOR_ROUNDS):
                surface = best(target + self.free.part(surface - target))
        return self.score(surface, target)[1:]

    def _true_surface(self) -> Array | None:
        if self._truth is None:
            return None
        field: Array = blamed(self._label, "ground_truth.surface()", self._truth.surface)
        if np.shape(field) != self._window.frame_shape:
            self._truth = None
            return None
        return field[self._window.region]
