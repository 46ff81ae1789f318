"""The commands that a mirror may be given."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from facesheet._contract.errors import OptionError
from facesheet._contract.layout import Layout
from facesheet._contract.types import Array, Mask, read_only

# Room for rounding, so that a value typed as exactly the limit passes.
_ROUNDING = 1e-12
_CAP_POWERS = {"max_sum_abs": 1, "max_sum_of_squares": 2}


class Cap(NamedTuple):
    """Σ |2u − 1| ** power over some actuators may not pass the ceiling."""

    key: str
    actuators: slice
    power: int
    ceiling: float

    def load(self, command: Array) -> float:
        return float(np.sum(np.abs(2 * command[self.actuators] - 1) ** self.power))

    def broken_by(self, command: Array) -> bool:
        return self.load(command) > self.ceiling * (1 + _ROUNDING)

    def share_allowed(self, start: Array, end: Array) -> float:
        """How much of the way to `end` keeps the cap, where no actuator crosses mid-range."""
        room = max(self.ceiling * (1 - _ROUNDING) - self.load(start), 0.0)
        near, way = 2 * start[self.actuators] - 1, 2 * (end - start)[self.actuators]
        if self.power == 1:
            return room / float(np.abs(way).sum())
        along = float(near @ way)
        return room and room / (along + math.sqrt(along**2 + room * float(way @ way)))


@attrs.frozen
class DriveLimits:
    """Bounds on a command u, and its map to the drive g = u ** exponent, in which models work.

    `fixed` holds actuators still, and the two caps bound Σ |2u − 1| and Σ (2u − 1)². A mirror
    made of several has their own limits and exponents in `members`, in command order. So ask
    `command_range`, `drive_range` and `free` what an actuator may do, not `low` and `high`.
    """

    layout: Layout
    low: float = 0.0
    high: float = 1.0
    exponent: float = 1.0
    neighbour_step: float | None = None
    fixed: Mapping[int, float] = attrs.field(factory=dict, kw_only=True, hash=False)
    max_sum_abs: float | None = attrs.field(default=None, kw_only=True)
    max_sum_of_squares: float | None = attrs.field(default=None, kw_only=True)
    members: Mapping[str, DriveLimits] = attrs.field(factory=dict, kw_only=True, hash=False)

    def __attrs_post_init__(self) -> None:
        if self.fixed or self.members or self._caps:
            self._check_room()

    @cached_property
    def command_range(self) -> tuple[Array, Array]:
        """Each actuator's lowest and highest command. They are equal for a fixed one."""
        low, high = np.outer([self.low, self.high], np.ones(self.layout.count))
        for _, actuators, member in self._spans:
            low[actuators] = np.maximum(low[actuators], member.command_range[0])
            high[actuators] = np.minimum(high[actuators], member.command_range[1])
        for actuator, value in self.fixed.items():
            if not low[actuator] <= value <= high[actuator]:
                raise OptionError(
                    f"drive.fixed holds actuator {actuator} at {value:g}, outside drive.min = "
                    f"{low[actuator]:g} to drive.max = {high[actuator]:g}. Change one of them."
                )
            low[actuator] = high[actuator] = value
        # The neighbour limit ties the actuators around a fixed one to it.
        held, lowest, highest = low == high, -self._envelope(-low), self._envelope(high)
        if (torn := lowest > highest + self.layout.count * _ROUNDING).any():
            raise OptionError(
                f"the limits leave actuator {torn.argmax()} no value. Bring the values of "
                "drive.fixed closer, or widen drive.neighbour_step, drive.min or drive.max."
            )
        lowest = np.where(held, low, np.minimum(lowest, highest))
        return read_only(lowest), read_only(np.where(held, high, highest))

    @cached_property
    def drive_range(self) -> tuple[Array, Array]:
        """`command_range`, as drives."""
        low, high = self.command_range
        return read_only(self.to_drive(low)), read_only(self.to_drive(high))

    @property
    def free(self) -> Mask:
        """Which actuators may move."""
        low, high = self.command_range
        return low < high

    @property
    def spans(self) -> dict[str, slice]:
        """Each member's part of a command."""
        return {name: span for name, span, _ in self._spans}

    def to_drive(self, command: Array) -> Array:
        return np.power(command, self._exponent_for(command))

    def to_command(self, drive: Array) -> Array:
        return np.power(np.maximum(drive, 0.0), 1 / self._exponent_for(drive))

    def confine(self, command: Array) -> Array:
        """The allowed command that differs least from this one at its worst actuator.

        Beyond a cap, it is then scaled toward mid-range.
        """
        low, high = self.command_range
        inside: Array = np.minimum(np.maximum(command, low), high)
        if self._has_neighbour_limit and (self._steps(inside) > self._allowed_steps).any():
            inside = np.clip((self._envelope(inside) - self._envelope(-inside)) / 2, low, high)
        for cap in self._caps:
            if cap.broken_by(inside):
                start, part = self._lightest, cap.actuators
                scaled = start + cap.share_allowed(start, inside) * (inside - start)
                inside[part] = np.clip(scaled, low, high)[part]
        return inside

    def violation(self, command: Array) -> str | None:
        """What makes a finite command break these limits, if anything does."""
        for name, actuators, member in self._spans:
            if problem := member.violation(command[actuators]):
                return f"in the member {name!r}, {problem}"
        outside = np.flatnonzero((command < self.low) | (command > self.high))
        if outside.size:
            return (
                f"actuator {outside[0]} is at {command[outside[0]]:g}, outside drive.min = "
                f"{self.low:g} to drive.max = {self.high:g} ({outside.size} of {len(command)} are)"
            )
        for actuator, value in self.fixed.items():
            if abs(command[actuator] - value) > _ROUNDING:
                return (
                    f"actuator {actuator} is at {command[actuator]:g}, and drive.fixed holds it "
                    f"at {value:g}"
                )
        steps = self._steps(command)
        if steps.max(initial=0) > (self.neighbour_step or np.inf) + _ROUNDING:
            first, second = self.layout.neighbours[steps.argmax()]
            return (
                f"actuators {first} and {second} differ by {steps.max():g}, more than "
                f"drive.neighbour_step = {self.neighbour_step:g}"
            )
        for cap in self._caps:
            if cap.broken_by(command):
                return (
                    f"from mid-range, as −1 to +1, it adds up to {cap.load(command):g}, more than "
                    f"{cap.key} = {cap.ceiling:g}"
                )
        return None

    @cached_property
    def _spans(self) -> list[tuple[str, slice, DriveLimits]]:
        spans, first = [], 0
        for name, member in self.members.items():
            spans.append((name, slice(first, first + member.layout.count), member))
            first += member.layout.count
        return spans

    @cached_property
    def _caps(self) -> list[Cap]:
        caps = []
        for _, span, member in self._spans:
            for cap in member._caps:
                moved = slice(span.start + cap.actuators.start, span.start + cap.actuators.stop)
                caps.append(cap._replace(actuators=moved))
        for key, power in _CAP_POWERS.items():
            if (ceiling := getattr(self, key)) is not None:
                caps.append(Cap(key, slice(0, self.layout.count), power, ceiling))
        return caps

    @cached_property
    def _lightest(self) -> Array:
        """The allowed command that is nearest to mid-range, at every actuator at once."""
        lightest: Array = np.clip(0.5, *self.command_range)
        return lightest

    @cached_property
    def _exponents(self) -> Array:
        own = [member._exponents for member in self.members.values()]
        return np.concatenate(own) if own else np.full(self.layout.count, self.exponent)

    @cached_property
    def _allowed_steps(self) -> Array:
        """For each of the layout's pairs of neighbours."""
        step = np.inf if self.neighbour_step is None else self.neighbour_step
        own = [member._allowed_steps for member in self.members.values()]
        steps = np.concatenate(own) if own else np.full(len(self.layout.neighbours), np.inf)
        return np.minimum(steps, step)

    @cached_property
    def _has_neighbour_limit(self) -> bool:
        return bool(np.isfinite(self._allowed_steps).any())

    def _caps_reached(self, command: Array) -> list[str]:
        """The keys of the caps that hold this command back."""
        reached = (cap.key for cap in self._caps if cap.load(command) > 0.999 * cap.ceiling)
        return list(dict.fromkeys(reached))

    def _exponent_for(self, values: Array) -> float | Array:
        if self.members and np.shape(values)[-1:] == (self.layout.count,):
            return self._exponents
        return self.exponent

    def _check_room(self) -> None:
        count = self.layout.count
        if absent := [actuator for actuator in self.fixed if not 0 <= actuator < count]:
            raise OptionError(
                f"drive.fixed names actuator {absent[0]}, and the mirror's are 0 to {count - 1}."
            )
        if not self.free.any():
            raise OptionError("drive.fixed holds every actuator. Leave some free.")
        for cap in self._caps:
            if (least := cap.load(self._lightest)) >= cap.ceiling:
                raise OptionError(
                    f"{cap.key} = {cap.ceiling:g} leaves no room: within drive.min, drive.max and "
                    f"drive.fixed the sum is at least {least:g}. Raise it, or widen those."
                )

    def _steps(self, command: Array) -> Array:
        first, second = self.layout.neighbours.T
        steps: Array = np.abs(command[first] - command[second])
        return steps

    def _envelope(self, command: Array) -> Array:
        """The highest command below this one that keeps the neighbour limit."""
        step = np.tile(np.maximum(self._allowed_steps - _ROUNDING, 0.0), 2)
        actuator, neighbour = self.layout.both_ways
        while True:
            lowered = command.copy()
            np.minimum.at(lowered, actuator, command[neighbour] + step)
            if np.array_equal(lowered, command, equal_nan=True):
                return lowered
            command = lowered
