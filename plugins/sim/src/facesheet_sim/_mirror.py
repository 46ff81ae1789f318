"""A simulated mirror: some mechanics, a resting shape and faults, behind the mirror contract."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet import Array
from facesheet_sim._field import Field
from facesheet_sim._floor import best_surface
from facesheet_sim._options import MirrorOptions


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


class SimulatedMirror:
    def __init__(
        self,
        options: MirrorOptions,
        spec: facesheet.MirrorSpec,
        field: Field,
        mechanics: Mechanics,
        seed: int,
    ) -> None:
        assert spec.layout is not None
        self.spec, self.field, self.mechanics = spec, field, mechanics
        self._options, count = options, spec.layout.count
        spread = np.random.default_rng([seed, 0x51]).standard_normal(count).clip(-3, 3)
        self._strength = 1 + options.gain_spread * spread
        self.scale = options.gain * (1 if options.inverted else -1)
        """The surface for a unit of deflection: actuators pull it away from the light."""
        self._command, self._commands_seen = np.zeros(count), 0
        self._held = np.full(count, np.nan)  # the command that a failed actuator is left at
        half_width = (np.ptp(spec.layout.positions) + 1) / 2
        self._bowl = field.bowl(min(half_width + 2, 0.9 * min(field.shape) / 2 / field.pitch_px))
        self._surface: Array | None = None
        if options.fault is not None:
            self._check_actuators((*options.fault.dead, *options.fault.stuck))

    @property
    def ground_truth(self) -> facesheet.GroundTruth:
        return self

    def open(self) -> None:
        pass

    def apply(self, command: Array) -> None:
        fault = self._options.fault
        if fault is not None and self._commands_seen == fault.after_commands:
            self.inject(
                gain=fault.gain, dead=fault.dead, stuck=fault.stuck, stuck_at=fault.stuck_at
            )
        self._commands_seen += 1
        if self._options.drift_nm_per_command or not np.array_equal(command, self._command):
            self._command, self._surface = np.array(command, dtype=float), None

    def close(self) -> None:
        self._command, self._surface = np.zeros_like(self._command), None

    def inject(
        self,
        gain: float = 1.0,
        dead: Iterable[int] = (),
        stuck: Iterable[int] = (),
        stuck_at: float = 0.8,
    ) -> None:
        """From now on multiply the deflection by `gain`, and let these actuators fail."""
        dead, stuck = list(dead), list(stuck)
        self._check_actuators((*dead, *stuck))
        self.scale *= gain
        self._held[dead], self._held[stuck] = 0.0, stuck_at
        self._surface = None

    def surface(self) -> Array:
        if self._surface is None:
            self._surface = self.surface_of(self.mechanics.deflect(self.force(self._command)))
            self._surface.flags.writeable = False
        return self._surface

    def floor(self, target: Array, limits: facesheet.DriveLimits, sees_piston: bool) -> Array:
        return best_surface(self, target, limits, sees_piston)

    def force(self, command: Array) -> Array:
        effective = np.where(np.isnan(self._held), command, self._held)
        force: Array = self._strength * effective**self._options.force_exponent
        return force

    def surface_of(self, deflection: Array) -> Array:
        drift_um = 1e-3 * self._options.drift_nm_per_command * self._commands_seen
        surface = self.mechanics.render(self.scale * deflection)
        surface -= (self._options.sag_um + drift_um) * self._bowl
        return surface

    def _check_actuators(self, actuators: Iterable[int]) -> None:
        for actuator in actuators:
            if not 0 <= actuator < len(self._held):
                raise facesheet.OptionError(
                    f"the fault names actuator {actuator}, and they run from 0 to "
                    f"{len(self._held) - 1}."
                )


def truth_of(context: facesheet.Context) -> facesheet.GroundTruth:
    """The simulated mirror that a simulated sensor or camera looks at."""
    truth: facesheet.GroundTruth | None = getattr(context.mirror, "ground_truth", None)
    if truth is None:
        raise facesheet.OptionError(
            "it can only look at a simulated mirror. "
            'Use a real sensor or camera, or set mirror.use = "sim-mems".'
        )
    return truth
