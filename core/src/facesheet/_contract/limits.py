"""The commands that a mirror may be given."""

from __future__ import annotations

import attrs
import numpy as np

from facesheet._contract.layout import Layout
from facesheet._contract.types import Array

# Room for rounding, so that a step typed as exactly the limit passes.
_ROUNDING = 1e-12


@attrs.frozen
class DriveLimits:
    """Bounds on a command u, and its map to the drive g = u ** exponent, in which models work."""

    layout: Layout
    low: float = 0.0
    high: float = 1.0
    exponent: float = 1.0
    neighbour_step: float | None = None

    def to_drive(self, command: Array) -> Array:
        return np.power(command, self.exponent)

    def to_command(self, drive: Array) -> Array:
        return np.power(np.maximum(drive, 0.0), 1 / self.exponent)

    def confine(self, command: Array) -> Array:
        """The allowed command that differs least from this one at its worst actuator."""
        inside = np.clip(command, self.low, self.high)
        if self.neighbour_step is None or self._steps(inside).max(initial=0) <= self.neighbour_step:
            return inside
        middle = (self._envelope(inside) - self._envelope(-inside)) / 2
        return np.clip(middle, self.low, self.high)

    def violation(self, command: Array) -> str | None:
        """What makes a finite command break these limits, if anything does."""
        outside = np.flatnonzero((command < self.low) | (command > self.high))
        if outside.size:
            return (
                f"actuator {outside[0]} is at {command[outside[0]]:g}, outside drive.min = "
                f"{self.low:g} to drive.max = {self.high:g} ({outside.size} of {len(command)} are)"
            )
        steps = self._steps(command)
        if self.neighbour_step is None or steps.max(initial=0) <= self.neighbour_step + _ROUNDING:
            return None
        first, second = self.layout.neighbours[steps.argmax()]
        return (
            f"actuators {first} and {second} differ by {steps.max():g}, more than "
            f"drive.neighbour_step = {self.neighbour_step:g}"
        )

    def _steps(self, command: Array) -> Array:
        first, second = self.layout.neighbours.T
        steps: Array = np.abs(command[first] - command[second])
        return steps

    def _envelope(self, command: Array) -> Array:
        """The highest command below this one that keeps the neighbour limit."""
        step = max((self.neighbour_step or 0.0) - _ROUNDING, 0.0)
        pairs = self.layout.neighbours
        actuator, neighbour = np.concatenate([pairs, pairs[:, ::-1]]).T
        while True:
            lowered = command.copy()
            np.minimum.at(lowered, actuator, command[neighbour] + step)
            if np.array_equal(lowered, command, equal_nan=True):
                return lowered
            command = lowered
