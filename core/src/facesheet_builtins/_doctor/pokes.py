"""Gentle commands within the [drive] limits, and the actuators to try them on."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from facesheet import Array, DriveLimits

# Shares of the allowed range of drive. The second is used only if the first is faint.
GENTLE, FIRM = 0.025, 0.1
FEW = 4  # so few actuators are all needed, and may be axes of tilt


class Poker:
    """Pokes one mirror, which may be a `member` of a group. Actuators have its own numbers.

    `send` passes a command through the guard, lets it settle, and returns it as applied.
    """

    def __init__(
        self,
        send: Callable[[Array], Array],
        limits: DriveLimits,
        rest: Array,
        member: str | None = None,
    ) -> None:
        self._send, self._limits, self.member = send, limits, member
        own = limits if member is None else limits.members[member]
        self._span = slice(0, own.layout.count) if member is None else limits.spans[member]
        self.layout = own.layout
        self.free = [int(actuator) for actuator in np.flatnonzero(limits.free[self._span])]
        low, high = limits.drive_range
        self._range = high - low
        self._base = limits.confine(rest)
        room = high - limits.to_drive(self._base)
        self._direction = np.where(room >= FIRM * self._range, 1.0, -1.0)
        steps = (limits.neighbour_step, own.neighbour_step)
        self._most = min(step or 1.0 for step in steps) if len(own.layout.neighbours) else 1.0
        if self.free:
            # Near zero volts one small step moves almost nothing, so lift all the actuators.
            gap = (self._poked(FIRM) - self._base)[self._span][self.free].min() - self._most
            self._base[self._span] += max(gap, 0.0)
            self._base = limits.confine(self._base)

    def send(self, actuators: Sequence[int] = (), share: float = 0.0) -> Array:
        """Poke these actuators, or none. Returns each one's step, as a share of its range."""
        chosen = [self._span.start + actuator for actuator in actuators]
        command = self._base.copy()
        command[chosen] += (self._poked(share) - self._base)[chosen].clip(-self._most, self._most)
        steps = self._limits.to_drive(self._send(command)) - self._limits.to_drive(self._base)
        shares: Array = steps / np.where(self._range > 0, self._range, np.inf)
        return shares[self._span]

    def nearest(self, point: Array | None = None) -> list[int]:
        """The free actuators, from the nearest to the farthest. By default, from the centre."""
        positions = self.layout.positions
        point = positions.mean(axis=0) if point is None else point
        distances = np.linalg.norm(positions[self.free] - point, axis=1)
        return [self.free[index] for index in np.argsort(distances, kind="stable")]

    def spread(self, among: Sequence[int], count: int) -> list[int]:
        """The first of `among`, then each time the one that is farthest from those chosen."""
        points, chosen = self.layout.positions[list(among)], []
        distance = np.full(len(points), np.inf)
        for _ in range(min(count, len(points))):
            best = int(distance.argmax())
            chosen.append(among[best])
            distance = np.minimum(distance, np.linalg.norm(points - points[best], axis=1))
            distance[best] = -1.0
        return chosen

    def _poked(self, share: float) -> Array:
        step = self._direction * share * self._range
        return self._limits.to_command(self._limits.to_drive(self._base) + step)
