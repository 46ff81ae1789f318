"""`sim-piezo`: stacks that push and pull about mid-range, with hysteresis and creep."""

import math

import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet import Array
from facesheet_sim._field import Field, layout_of
from facesheet_sim._mechanics import Actuators
from facesheet_sim._mirror import SimulatedMirror
from facesheet_sim._options import PiezoOptions

# Evenly spaced plays give Rayleigh's loops, whose width grows as the square of the swing.
_PLAYS = np.array([[1], [3], [5], [7]]) / 32
# One lag a decade makes the creep logarithmic in time.
_CREEP_RATES = -np.expm1(-1 / np.array([[3.0], [30.0], [300.0], [3000.0]]))


def build(options: PiezoOptions, context: facesheet.Context) -> SimulatedMirror:
    layout = layout_of(options)
    pixels, lines = math.prod(options.field_px), sum(options.field_px)
    context.reserve(
        64.0 * pixels + layout.count * (32.0 * lines + 300.0 * layout.count), "this mirror"
    )
    return SimulatedMirror(
        options,
        facesheet.MirrorSpec(layout, rest=Stacks.idle),
        lambda field: Bumps(options, layout, field),
        context.seed,
        Stacks(options, layout.count),
    )


class Stacks(Actuators):
    """Prandtl and Ishlinskii's hysteresis, and then the creep."""

    idle = 0.5

    def __init__(self, options: PiezoOptions, count: int) -> None:
        super().__init__(options.force_exponent)
        self._creep = options.creep
        self._weight = options.hysteresis / (1 + options.hysteresis)
        self._played, self._crept = np.zeros((2, len(_PLAYS), count))

    def force(self, command: Array) -> Array:
        force: Array = np.sign(command - self.idle) * super().force(np.abs(2 * command - 1))
        return force

    def follow(self, command: Array) -> Array:
        swing = command - self.idle
        self._played = np.clip(self._played, swing - _PLAYS, swing + _PLAYS)
        # Scaled so that the ends of the range stay where they are.
        strain = (swing - self._weight * (swing - self._played).sum(axis=0)) / (1 - self._weight)
        self._crept += _CREEP_RATES * (strain - self._crept)
        acting: Array = self.idle + strain + self._creep * self._crept.sum(axis=0)
        return acting


class Bumps:
    """A Gaussian for each actuator, which is a profile down times a profile across."""

    def __init__(self, options: PiezoOptions, layout: facesheet.Layout, field: Field) -> None:
        assert layout.mask is not None
        self._stroke_um = options.stroke_um
        places = field.in_pixels(*(layout.positions - (np.array(layout.mask.shape) - 1) / 2).T)
        self._down, self._across = (
            options.coupling ** (((np.arange(size)[:, None] - place) / field.pitch_px) ** 2)
            for size, place in zip(field.shape, places, strict=True)
        )
        for profile in (self._down, self._across):
            profile[profile < 1e-14] = 0.0  # denormal numbers slow the products

    def deflect(self, force: Array) -> Array:
        return self._stroke_um * force

    def slope(self, force: Array, deflection: Array) -> Array:
        return self._stroke_um * np.eye(len(force))

    def render(self, deflection: Array) -> Array:
        field: Array = (self._down * deflection) @ self._across.T
        return field

    def gather(self, field: Array) -> Array:
        gathered: Array = np.sum(self._down * (field @ self._across), axis=0)
        return gathered

    def sample(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Array:
        both: Array = self._down[rows, None] * self._across[columns]
        return both.reshape(len(rows) * len(columns), -1)
