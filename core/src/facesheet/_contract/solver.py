"""Least squares within a mirror's drive limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dposv, dpotrf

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
_NONE, _NO_ACTUATORS = np.empty(0), np.empty(0, np.intp)
_CUT_ROUNDS = 12
_CUT_TOLERANCE = 1e-5


class _Factor(NamedTuple):
    key: tuple[float, bytes]
    free: Indices
    triangle: Array
    yielding: dict[int, Array]
    """The steps that a unit pull on one actuator makes, for those that have been held."""

    def solve(self, pull: Array) -> Array:
        step: Array = dtrsv(self.triangle, dtrsv(self.triangle, pull, lower=1), lower=1, trans=1)
        return step


class BoundedSolver:
    """Minimises sᵀ(gram + damping I)s − 2 pullᵀs over the steps s that the limits allow.

    Successive problems of a loop are alike, so it starts from the bounds that held last time,
    and keeps the factorisation while the damping and the `gram` object stay the same.
    For a mirror with members, it adds the cost that keeps them from opposing each other.
    """

    def __init__(self, limits: DriveLimits) -> None:
        self._limits = limits
        self._low, self._high = limits.drive_range
        self._fixed = np.flatnonzero(~limits.free)
        self._side = np.zeros(limits.layout.count, np.int8)  # −1, +1: held at low, at high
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
        if not math.isfinite(damping + float(pull @ pull)):
            raise ControlError("the model is no longer finite. Calibrate again.")
        if limits.members:
            sharing = self._sharing = self._sharing or Sharing(limits, gram)
            if is_new:
                self._shared_gram = gram + sharing.weight
            gram, pull = self._shared_gram, pull - sharing.weight @ (drive - sharing.home)
        lower, upper = self._low - drive, self._high - drive
        held = np.array(frozen, dtype=np.intp)
        if held.size:
            lower[held] = upper[held] = np.clip(0.0, lower[held], upper[held])
        if self._fixed.size:
            held = np.concatenate([held, self._fixed])
        self._side[held] = -1
        step = self._pivot(gram, pull, lower, upper, damping, held)
        if step is None:
            step = minimise(gram, pull, lower, upper, damping)[0]
            self._side = (step >= upper - 1e-12).astype(np.int8) - (step <= lower + 1e-12)
        best: Array = np.minimum(np.maximum(drive + step, self._low), self._high)
        if not (limits._has_neighbour_limit or self._breaks_a_cap(best)):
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
        self, gram: Array, pull: Array, lower: Array, upper: Array, damping: float, frozen: Indices
    ) -> Array | None:
        """Swap all misjudged bounds at once: a round or two when warm, but it may cycle."""
        side = self._side
        for _ in range(_PIVOT_ROUNDS):
            held = side.nonzero()[0]
            bounds = np.where(side < 0, lower, upper)[held] if held.size else _NONE
            few = held.size <= _FEW_HELD * len(side) and damping >= _WELL_DAMPED * self._ridge
            found = (self._with_few if few else self._with_many)(gram, pull, damping, held, bounds)
            if found is None:
                return None
            step, forces = found
            inward = np.zeros(len(side), bool)
            inward[held] = side[held] * forces < 0
            inward[frozen] = False
            below, above = step < lower, step > upper
            if not np.count_nonzero(inward | below | above):
                return step
            side[inward], side[below], side[above] = 0, -1, 1
        return None

    def _with_few(
        self, gram: Array, pull: Array, damping: float, held: Indices, bounds: Array
    ) -> tuple[Array, Array] | None:
        """The step, and the forces on the bounds, from one factor that serves any held few."""
        factor = self._factorise(gram, damping, _NO_ACTUATORS)
        if factor is None:
            return None
        step = factor.solve(pull)
        if not held.size:
            return step, _NONE
        for actuator in set(held.tolist()) - factor.yielding.keys():
            factor.yielding[actuator] = factor.solve(np.eye(1, len(pull), actuator)[0])
        yielding = np.array([factor.yielding[actuator] for actuator in held.tolist()])
        _, forces, failed = dposv(yielding[:, held], step[held] - bounds)
        step -= forces @ yielding
        step[held] = bounds
        return None if failed else (step, forces)

    def _with_many(
        self, gram: Array, pull: Array, damping: float, held: Indices, bounds: Array
    ) -> tuple[Array, Array] | None:
        """The same, from a factor of the free actuators alone."""
        factor = self._factorise(gram, damping, held)
        if factor is None:
            return None
        step = np.zeros(len(pull))
        step[held] = bounds
        if factor.free.size:
            step[factor.free] = factor.solve((pull - gram @ step)[factor.free])
        return step, (pull - gram @ step - damping * step)[held]

    def _factorise(self, gram: Array, damping: float, held: Indices) -> _Factor | None:
        key = (damping, held.tobytes())
        if self._factor is None or self._factor.key != key:
            free = np.delete(np.arange(len(gram)), held)
            block = gram.take(free, 0).take(free, 1) if held.size else np.array(gram, order="C")
            block.flat[:: free.size + 1] += damping
            with one_thread():
                triangle, failed = dpotrf(block.T, lower=True, overwrite_a=True, clean=False)
            if failed:
                return None
            self._factor = _Factor(key, free, triangle, {})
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
