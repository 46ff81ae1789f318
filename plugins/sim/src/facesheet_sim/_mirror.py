"""A simulated mirror: some mechanics, a resting shape, faults and a room, as a mirror."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

import facesheet
from facesheet import Array
from facesheet_sim._field import Field
from facesheet_sim._floor import best_surface
from facesheet_sim._mechanics import Actuators, Mechanics
from facesheet_sim._options import MirrorOptions, RoomOptions
from facesheet_sim._room import Room


class SimulatedMirror:
    """Time passes by a frame with each command, and with each further look at one command."""

    def __init__(
        self,
        options: MirrorOptions,
        spec: facesheet.MirrorSpec,
        mechanics_in: Callable[[Field], Mechanics],
        seed: int,
        actuators: Actuators | None = None,
    ) -> None:
        assert spec.layout is not None
        self.spec, self._mechanics_in, self._seed = spec, mechanics_in, seed
        self._options, count = options, spec.layout.count
        self._actuators = actuators or Actuators(options.force_exponent)
        spread = np.random.default_rng([seed, 0x51]).standard_normal(count).clip(-3, 3)
        self._strength = 1 + options.gain_spread * spread
        self.scale = options.gain * (1 if options.inverted else -1)
        """The surface for a unit of deflection: actuators pull it away from the light."""
        self._command = self._acting = np.full(count, self._actuators.idle)
        self._commands_seen = self._frames = 0
        self._held = np.full(count, np.nan)  # the command that a failed actuator is left at
        self._half_width = float(np.ptp(spec.layout.positions) + 1) / 2
        self._open = self._exposed = False
        self._on_their_way: deque[Array] = deque()
        self._own: Array | None = None  # the surface without the room
        self._surface: Array | None = None
        self._place(options)
        self._room: Room | None = None
        if options.room is not None:
            self.change_room(**attrs.asdict(options.room))
        if options.fault is not None:
            self._check_actuators((*options.fault.dead, *options.fault.stuck))

    @property
    def ground_truth(self) -> facesheet.GroundTruth:
        return self

    def open(self) -> None:
        self._open = True

    def apply(self, command: Array) -> None:
        fault = self._options.fault
        if fault is not None and self._commands_seen == fault.after_commands:
            self.inject(
                gain=fault.gain, dead=fault.dead, stuck=fault.stuck, stuck_at=fault.stuck_at
            )
        self._commands_seen += 1
        self._command = np.array(command, dtype=float)
        self._pass_a_frame()

    def close(self) -> None:
        self._command = self._acting = np.full_like(self._command, self._actuators.idle)
        self._open, self._own, self._surface = False, None, None
        self._on_their_way.clear()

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
        self._held[dead], self._held[stuck] = self._actuators.idle, stuck_at
        self._own = self._surface = None

    def change_room(self, **keys: Any) -> None:
        """From now on these keys of `[mirror.room]` have these values."""
        if self._room is None:
            self._room = Room(self.field, self._half_width, self._seed)
        try:
            self._room.options = attrs.evolve(self._room.options, **keys)
        except (TypeError, ValueError) as error:
            known = ", ".join(attrs.fields_dict(RoomOptions))
            raise facesheet.OptionError(f"{error.args[0]}. A room's keys are {known}.") from None
        self._follow_pupil(self._room.options)
        self._surface = None

    def surface(self) -> Array:
        if self._own is None:
            self._own = self.surface_of(self.mechanics.deflect(self.force(self._acting)))
        if self._surface is None:
            self._surface = self._own if self._room is None else self._room.disturb(self._own)
            self._surface.flags.writeable = False
        return self._surface

    def expose(self) -> Array:
        """The surface as a sensor's next frame shows it: late, and with its scale flickering."""
        if not self._open:
            return self.surface()
        if self._exposed:
            self._pass_a_frame()
        self._exposed = True
        if self._room is None:
            return self.surface()
        self._on_their_way.append(self._room.flicker(self.surface()))
        while len(self._on_their_way) > self._room.options.delay_frames + 1:
            self._on_their_way.popleft()
        return self._on_their_way[0]

    def floor(
        self,
        target: Array,
        limits: facesheet.DriveLimits,
        sees_piston: bool,
        free: Array | None = None,
    ) -> Array:
        """`free` holds orthonormal shapes that do not count, with piston if that is one."""
        return best_surface(self, target, limits, sees_piston, free)

    def force(self, command: Array) -> Array:
        effective = np.where(np.isnan(self._held), command, self._held)
        force: Array = self._strength * self._actuators.force(effective)
        return force

    def surface_of(self, deflection: Array) -> Array:
        drift_um = 1e-3 * self._options.drift_nm_per_command * self._commands_seen
        surface = self.mechanics.render(self.scale * deflection)
        surface -= (self._options.sag_um + drift_um) * self._bowl
        return surface

    def _pass_a_frame(self) -> None:
        before, self._acting = self._acting, self._actuators.follow(self._command)
        if self._options.drift_nm_per_command or not np.array_equal(before, self._acting):
            self._own = self._surface = None
        self._frames += 1
        self._exposed = False
        if self._room is not None:
            self._room.advance(self._frames)
            self._follow_pupil(self._room.options)
            self._surface = None

    def _follow_pupil(self, room: RoomOptions) -> None:
        if self._frames < room.pupil_after_frames:
            return
        (down, right), (more_down, more_right) = self._options.shift_px, room.pupil_shift_px
        shift = down + more_down, right + more_right
        turn = self._options.rotation_deg + room.pupil_turn_deg
        if (shift, turn) != self._placed:
            self._place(attrs.evolve(self._options, shift_px=shift, rotation_deg=turn))

    def _place(self, options: MirrorOptions) -> None:
        self._placed = options.shift_px, options.rotation_deg
        field = self.field = Field(options)
        self.mechanics = self._mechanics_in(field)
        reach = 0.9 * min(field.shape) / 2 / field.pitch_px
        self._bowl = field.bowl(min(self._half_width + 2, reach))
        self._own = self._surface = None

    def _check_actuators(self, actuators: Iterable[int]) -> None:
        for actuator in actuators:
            if not 0 <= actuator < len(self._held):
                raise facesheet.OptionError(
                    f"the fault names actuator {actuator}, and they run from 0 to "
                    f"{len(self._held) - 1}."
                )


class _View:
    """A mirror from a sensor's place. While it is open, each `surface()` is one frame."""

    def __init__(self, truth: Any) -> None:
        self.surface, self.floor = truth.expose, truth.floor


def truth_of(context: facesheet.Context) -> facesheet.GroundTruth:
    """The simulated mirror that a simulated sensor or camera looks at, once for each frame."""
    truth: facesheet.GroundTruth | None = getattr(context.mirror, "ground_truth", None)
    if truth is None:
        raise facesheet.OptionError(
            "it can only look at a simulated mirror. "
            'Use a real sensor or camera, or set mirror.use = "sim-mems".'
        )
    return _View(truth) if hasattr(truth, "expose") else truth
