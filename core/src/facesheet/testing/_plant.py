"""A small mirror in bare arrays, for the rules of estimators and controllers."""

from __future__ import annotations

import numpy as np

from facesheet._contract.control import Estimate, Model
from facesheet._contract.layout import Layout
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array

_NOISE_UM = 1e-5


class Plant:
    """a = offset + Q g. Linear and almost free of noise, so that every sound rule can master it."""

    limits = DriveLimits(Layout.grid(3), low=0.1, high=0.9, exponent=2.0)
    actuators = 9

    def __init__(self, modes: int = 20) -> None:
        self.modes, self._random = modes, np.random.default_rng(5)
        self.influence = self._random.standard_normal((modes, self.actuators)) / modes**0.5
        self.offset = np.zeros(modes)

    def some_drive(self) -> Array:
        """Well within the limits."""
        return self._random.uniform(0.2, 0.6, self.actuators)

    def response(self, drive: Array) -> Array:
        response: Array = self.offset + self.influence @ drive
        return response

    def measure(self, drive: Array) -> Array:
        return self.response(drive) + _NOISE_UM * self._random.standard_normal(self.modes)

    def error(self, drive: Array, target: Array) -> float:
        return float(np.linalg.norm(target - self.response(drive)))

    def applied(self, drive: Array) -> Array:
        """What the guard makes of a drive."""
        limits = self.limits
        return limits.to_drive(limits.confine(limits.to_command(np.minimum(drive, 1.0))))

    def model(self, gain: float = 1.0) -> Model:
        """As a calibration gives it, too strong by `gain`."""
        drive = np.full(self.actuators, 0.4)
        weights = drive / (drive @ drive)
        uncertainty = _NOISE_UM + abs(gain - 1)
        influence, response = gain * self.influence, self.response(drive)
        return Model(influence, drive, response, weights, uncertainty, scatter=uncertainty / 3)

    def estimate(self, drive: Array, target: Array, gain: float = 1.0) -> Estimate:
        influence, error = gain * self.influence, target - self.measure(drive)
        gram, pull = influence.T @ influence, influence.T @ error
        return Estimate(drive.copy(), gram, pull, float(error @ error))
