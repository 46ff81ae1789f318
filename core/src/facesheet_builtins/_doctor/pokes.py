"""Gentle commands within the [drive] limits, and the actuators to try them on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from facesheet import Array
from facesheet._flow.guard import Guard

# Shares of the allowed range of drive. The second is used only if the first is faint.
GENTLE, FIRM = 0.025, 0.1


class Poker:
    def __init__(self, guard: Guard) -> None:
        self._guard = guard
        self.limits = limits = guard.limits
        self._low, self._high = limits.to_drive(np.array([limits.low, limits.high]))
        self._base = limits.confine(guard.rest)
        room = self._high - limits.to_drive(self._base)
        self._direction = np.where(room >= FIRM * (self._high - self._low), 1.0, -1.0)
        if limits.neighbour_step is not None:
            # Near zero volts one small step moves almost nothing, so lift all the actuators.
            gap = (self._poked(FIRM) - self._base).min() - limits.neighbour_step
            self._base = self._base + max(gap, 0.0)

    def send(self, actuators: Sequence[int] = (), share: float = 0.0) -> Array:
        """Poke these actuators, or none. Returns each one's step, as a share of the range."""
        limits, chosen = self.limits, list(actuators)
        most = limits.neighbour_step if len(limits.layout.neighbours) else None
        command = self._base.copy()
        command[chosen] += (self._poked(share) - self._base)[chosen].clip(-(most or 1), most or 1)
        applied = self._guard.send(command)
        self._guard.settle()
        steps: Array = limits.to_drive(applied) - limits.to_drive(self._base)
        return steps / float(self._high - self._low)

    def _poked(self, share: float) -> Array:
        step = self._direction * share * (self._high - self._low)
        return self.limits.to_command(self.limits.to_drive(self._base) + step)


def nearest(positions: Array, point: Array) -> list[int]:
    """All actuators, from the nearest to the farthest."""
    distances = np.linalg.norm(positions - point, axis=1)
    return [int(actuator) for actuator in np.argsort(distances, kind="stable")]


def spread(positions: Array, among: Sequence[int], count: int) -> list[int]:
    """The first of `among`, then each time the one that is farthest from those chosen."""
    points, chosen = positions[list(among)], []
    distance = np.full(len(points), np.inf)
    for _ in range(min(count, len(points))):
        best = int(distance.argmax())
        chosen.append(among[best])
        distance = np.minimum(distance, np.linalg.norm(points - points[best], axis=1))
        distance[best] = -1.0
    return chosen
