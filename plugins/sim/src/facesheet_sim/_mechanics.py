"""What tells one kind of simulated mirror from another."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from facesheet import Array


class Mechanics(Protocol):
    """Forces give deflections, and the surface is linear in those."""

    def deflect(self, force: Array) -> Array:
        """The deflections in µm under each actuator's force, where 1 is full drive."""

    def slope(self, force: Array, deflection: Array) -> Array:
        """d deflection / d force."""

    def render(self, deflection: Array) -> Array:
        """The deflection at every pixel of the field."""

    def gather(self, field: Array) -> Array:
        """The transpose of `render`."""

    def sample(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Array:
        """`render` as a matrix, for this grid of pixels."""


class Actuators:
    """Actuators that pull as a power of their command, at once and with no memory."""

    idle = 0.0
    """The command that gives no force."""

    def __init__(self, exponent: float) -> None:
        self._exponent = exponent

    def force(self, command: Array) -> Array:
        force: Array = command**self._exponent
        return force

    def follow(self, command: Array) -> Array:
        """Let a frame's time pass under this command, and give the command that it acts as."""
        return command
