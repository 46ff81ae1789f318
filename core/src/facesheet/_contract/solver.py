"""Least squares within a mirror's drive limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf, dpotrs

from facesheet._contract.capped import CappedProblem
from facesheet._contract.errors import ControlError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.quadratic import minimise
from facesheet._contract.sharing import Sharing
from facesheet._contract.threads import one_thread
from facesheet._contract.types import Array, Indices

# The least damping, relative to the mean diagonal. It leaves an unseen actuator where it is.
_RIDGE = 1e-13
_PIVOT_ROUNDS = 12
# Up to this share of the actuators, holding them by forces is cheaper than a new factor. It
# subtracts large numbers, so it needs this many times the least damping.
_FEW_HELD, _WELL_DAMPED = 0.12, 1e7
_NO_ACTUATORS = np.empty(0, np.intp)
_CUT_ROUNDS = 12
_CUT_TOLERANCE = 1e-5


class _Held(NamedTuple):
    """One choice of the bounds that hold."""

    key: bytes
    actuators: Indices
    sides: Array
    places: Indices
    """Of their bounds, among the lower ones and then the upper ones."""

    @classmethod
    def of(cls, side: NDArray[np.int8]) -> _Held:
        (actuators,) = side.nonzero()
        sides = side[actuators].astype(float)
        return cls(side.tobytes(), actuators, sides, actuators + len(side) * (sides > 0))


class _Factor:
    """L, where L Lᵀ is the damped matrix of the `free` actuators."""

    def __init__(self, key: tuple[float, bytes], free: Indices, triangle: Array) -> None:
        self.key, self.free, self._triangle = key, free, triangle
        self._pulled: dict[int, Array] = {}
        self._holding: tuple[_Held, Array, Array] | None = None

    def forward(self, pull: Array) -> Array:
        half: Array = dtrsv(self._triangle, pull, 1, 0, 1)  # f2py is slow to read keywords
        return half

    def back(self, half: Array) -> Array:
        step: Array = dtrsv(self._triangle, half, 1, 0, 1, 1)
        return step

    def holding(self, held: _Held) -> tuple[Array, Array] | None:
        """`forward` of a unit pull on each of them, and the factor of those rows' products."""
        if self._holding is None or self._holding[0] is not held:
            actuators = held.actuators.tolist()
            for actuator in set(actuators) - self._pulled.keys():
                unit = np.zeros(len(self.free))
                unit[actuator] = 1.0
                self._pulled[actuator] = self.forward(unit)
            rows = np.array([self._pulled[actuator] for actuator in actuators])
            triangle, failed = dpotrf(rows.dot(rows.T))
            if failed:
                return None
            self._holding = held, rows, triangle
        return self._holding[1:]


class BoundedSolver:
    """Minimises sᵀ(gram + damping I)s − 2 pullᵀs over the steps s that the limits allow.

    Successive problems of a loop are alike, so it starts from the bounds that held last time,
    and keeps the factorisation while the damping and the `gram` object stay the same.
    For a mirror with members, it adds the cost that keeps them from opposing each other.
    """

    def __init__(self, limits: DriveLimits) -> None:
        self._limits = limits
        self._low, self._high = limits.drive_range
        self._ends = np.concatenate(limits.drive_range)
        self._fixed = np.flatnonzero(~limits.free)
        self._side = np.zeros(limits.layout.count, np.int8)  # −1, +1: held at low, at high
        self._held = _Held.of(self._side)
        self._gram: Array | None = None
        self._shared_gram = np.empty(0)
        self._sharing: Sharing | None = None
        self._ridge = 0.0
        self._factor: _Factor | None = None

    def solve(
        self,
        gram: Array,
        pull: Array,
        drive: Array,
        damping: float = 0.0,
        frozen: Sequence[int] = (),
    ) -> Array:
        """The best allowed `drive` + s. Actuators in `frozen` move only to keep the limits."""
        limits, is_new = self._limits, gram is not self._gram
        if is_new:
            self._gram, self._factor = gram, None
            self._ridge = _RIDGE * float(gram.trace()) / len(gram) or 1.0
        damping = max(damping, self._ridge)
        if not math.isfinite(damping + pull.dot(pull)):
            raise ControlError("the model is no longer finite. Calibrate again.")
        if limits.members:
            sharing = self._sharing = self._sharing or Sharing(limits, gram)
            if is_new:
                self._shared_gram = gram + sharing.weight
            gram, pull = self._shared_gram, pull - sharing.weight @ (drive - sharing.home)
        ends, pinned = self._ends, self._fixed
        if len(frozen):
            ends, pinned = ends.copy(), np.concatenate([np.array(frozen, np.intp), pinned])
            ends.reshape(2, -1)[:, pinned] = drive.clip(self._low, self._high)[pinned]
        if pinned.size:
            self._side[pinned] = -1
        best = self._pivot(gram, pull, drive, damping, ends, pinned)
        if best is None:
            lower, upper = ends.reshape(2, -1) - drive
            step = minimise(gram, pull, lower, upper, damping)[0]
            self._side = (step >= upper - 1e-12).astype(np.int8) - (step <= lower + 1e-12)
            best = (drive + step).clip(self._low, self._high)
        if not (limits._has_neighbour_limit or (limits._caps and self._breaks_a_cap(best))):
            return best
        # A stuck actuator's command must stay free to follow its neighbours', or to ease a cap.
        gram, pull, stuck = gram.copy(), pull.copy(), list(frozen)
        gram[stuck, :] = gram[:, stuck] = pull[stuck] = 0.0
        if limits._has_neighbour_limit:
            best = self._keep_neighbours(gram, pull, drive, damping, best)
        command = limits.to_command(best)
        if self._breaks_a_cap(best):
            gram.flat[:: len(gram) + 1] += damping
            command = CappedProblem(limits, gram, pull, drive).solve(command)
        return limits.to_drive(limits.confine(command))

    def _breaks_a_cap(self, drive: Array) -> bool:
        limits = self._limits
        return any(cap.broken_by(limits.to_command(drive)) for cap in limits._caps)

    def _pivot(
        self, gram: Array, pull: Array, drive: Array, damping: float, ends: Array, pinned: Indices
    ) -> Array | None:
        """Swap all misjudged bounds at once: a round or two when warm, but it may cycle."""
        side, count = self._side, len(drive)
        for _ in range(_PIVOT_ROUNDS):
            if self._held.key != side.tobytes():
                self._held = _Held.of(side)
            held = self._held
            bounds = ends[held.places]
            few = len(bounds) <= _FEW_HELD * count and damping >= _WELL_DAMPED * self._ridge
            moves = bounds - drive[held.actuators]
            found = (self._with_few if few else self._with_many)(gram, pull, damping, moves)
            if found is None:
                return None
            best, forces = found
            best += drive
            best[held.actuators] = bounds
            inward = held.actuators[held.sides * forces < 0]
            if pinned.size and inward.size:
                inward = inward[~np.isin(inward, pinned)]
            below, above = best < ends[:count], best > ends[count:]
            if not (inward.size or np.count_nonzero(below) or np.count_nonzero(above)):
                return best
            side[inward], side[below], side[above] = 0, -1, 1
        return None

    def _with_few(
        self, gram: Array, pull: Array, damping: float, moves: Array
    ) -> tuple[Array, Array] | None:
        """The step, and the forces on the bounds, from one factor that serves any held few."""
        if (factor := self._factorise(gram, damping, _NO_ACTUATORS)) is None:
            return None
        half = factor.forward(pull)
        if not moves.size:
            return factor.back(half), moves
        if (holding := factor.holding(self._held)) is None:
            return None
        rows, triangle = holding
        forces = dpotrs(triangle, rows.dot(half) - moves)[0]
        return factor.back(half - forces.dot(rows)), forces

    def _with_many(
        self, gram: Array, pull: Array, damping: float, moves: Array
    ) -> tuple[Array, Array] | None:
        """The same, from a factor of the free actuators alone."""
        held = self._held.actuators
        if (factor := self._factorise(gram, damping, held)) is None:
            return None
        step, rows = np.zeros(len(pull)), gram.take(held, 0)
        step[held] = moves
        if factor.free.size:
            step[factor.free] = factor.back(factor.forward((pull - moves.dot(rows))[factor.free]))
        return step, pull[held] - rows.dot(step) - damping * moves

    def _factorise(self, gram: Array, damping: float, held: Indices) -> _Factor | None:
        key = (damping, held.tobytes())
        if self._factor is None or self._factor.key != key:
            free = np.flatnonzero(self._side == 0) if held.size else np.arange(len(gram))
            block = gram.take(free, 0).take(free, 1) if held.size else np.array(gram, order="C")
            block.ravel()[:: free.size + 1] += damping
            with one_thread():
                triangle, failed = dpotrf(block.T, lower=True, overwrite_a=True, clean=False)
            if failed:
                return None
            self._factor = _Factor(key, free, triangle)
        return self._factor

    def _keep_neighbours(
        self, gram: Array, pull: Array, drive: Array, damping: float, best: Array
    ) -> Array:
        """Add tangents of the neighbour limit, which is curved in g, until it holds."""
        limits = self._limits
        tall, short = limits.layout.both_ways
        allowed = np.tile(limits._allowed_steps, 2)
        present = limits.to_command(drive)
        rows, ceilings = np.empty((0, len(drive))), np.empty(0)

        def add_tangents(command: Array, which: Indices) -> None:
            """g_tall ≤ (u_short + allowed) ** exponent, linearised in g_short."""
            nonlocal rows, ceilings
            most, exponent = allowed[which], limits._exponents[short[which]]
            base = np.maximum(command[short[which]], 0.01 * most)
            slope = (1 + most / base) ** (exponent - 1)
            new = np.zeros((len(which), len(drive)))
            new[np.arange(len(which)), tall[which]] = 1.0
            new[np.arange(len(which)), short[which]] = -slope
            ceiling = (base + most) ** exponent - slope * base**exponent - new @ drive
            rows, ceilings = np.vstack([rows, new]), np.concatenate([ceilings, ceiling])

        for attempt in range(_CUT_ROUNDS):
            command = limits.to_command(best)
            broken = command[tall] - command[short] > allowed + _CUT_TOLERANCE
            if not broken.any():
                break
            if attempt == 0:
                near = present[tall] - present[short] > 0.5 * allowed
                add_tangents(present, np.flatnonzero(near | broken))
            else:
                add_tangents(command, np.flatnonzero(broken))
            bounds = self._low - drive, self._high - drive
            best = drive + minimise(gram, pull, *bounds, damping, rows, ceilings)[0]
        return best
