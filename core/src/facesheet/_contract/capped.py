"""Least squares when a cap on the whole mirror binds, by sequential quadratic programming.

The error is quadratic in the drive g, and the limits are convex in the command u. Each round takes
a Newton step in g, on the limits' tangents. Σ |2u − 1| is smooth while no actuator crosses
mid-range, so one that reaches it stops there, and goes on in the next round if that pays.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from facesheet._contract.errors import ControlError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.quadratic import minimise
from facesheet._contract.types import Array, Mask

_ROUNDS, _PIVOT_ROUNDS = 60, 10
_SHARES = 0.5 ** np.arange(12)  # of a step, tried in turn
_ENOUGH = 1e-7  # a gain not worth a round, as a share of the error that the caps add
_AT = 1e-9  # within this, an actuator is at mid-range
_NEAR_ZERO = 1e-4  # at zero itself, the slope of u ** exponent is zero or infinite


class CappedProblem:
    """½ sᵀ hessian s − pullᵀs, for the step s from `drive`.

    Its limits are the caps and then the pairs of neighbours. Their multipliers are `prices`.
    """

    def __init__(self, limits: DriveLimits, hessian: Array, pull: Array, drive: Array) -> None:
        self._limits, self._hessian, self._pull, self._drive = limits, hessian, pull, drive
        count, caps = len(drive), limits._caps
        self._covers = np.zeros((len(caps), count))
        for row, cap in zip(self._covers, caps, strict=True):
            row[cap.actuators] = 1.0
        self._is_abs = np.array([cap.power == 1 for cap in caps])
        low, high = limits.command_range
        self._kinked = self._covers[self._is_abs].any(axis=0) & (low < 0.5) & (high > 0.5)
        allowed = np.tile(limits._allowed_steps, 2)
        limited = np.isfinite(allowed)
        tall, short = (np.eye(count)[side[limited]] for side in limits.layout.both_ways)
        self._pairs, self._allowed = tall - short, allowed[limited]

    def solve(self, uncapped: Array) -> Array:
        """The best allowed command, given the best one without the caps."""
        limits, least = self._limits, self._cost(uncapped)
        starts = limits.confine(uncapped), limits.confine(limits.to_command(self._drive))
        best = command = min(starts, key=self._cost)
        gradient = self._gradient(command)
        side = np.where(np.where(abs(command - 0.5) > _AT, command - 0.5, -gradient) > 0, 1.0, -1.0)
        prices = self._first_prices(command, side, gradient)
        for _ in range(_ROUNDS):
            try:
                step, prices, crossing = self._newton_step(command, side, prices)
            except ControlError:  # tangents taken outside the limits may leave no room
                break
            command, gain = self._advance(command, step, 2 * prices)
            best = min(best, limits.confine(command), key=self._cost)
            crossing &= abs(command - 0.5) <= _AT
            unsettled = gain + abs(self._cost(best) - self._cost(command))
            if unsettled <= _ENOUGH * abs(self._cost(best) - least) and not crossing.any():
                break
            side[crossing] *= -1
        return best

    def _cost(self, command: Array) -> float:
        step = self._limits.to_drive(command) - self._drive
        return float(step @ (self._hessian @ step / 2 - self._pull))

    def _room(self, command: Array) -> Array:
        caps = [cap.ceiling - cap.load(command) for cap in self._limits._caps]
        return np.concatenate([caps, self._allowed - self._pairs @ command])

    def _slope(self, command: Array) -> Array:
        exponent = self._limits._exponents
        slope: Array = exponent * np.maximum(command, _NEAR_ZERO) ** (exponent - 1)
        return slope

    def _gradient(self, command: Array) -> Array:
        step = self._limits.to_drive(command) - self._drive
        return self._slope(command) * (self._hessian @ step - self._pull)

    def _tangents(self, command: Array, side: Array) -> Array:
        caps = self._covers * np.where(self._is_abs[:, None], 2 * side, 4 * (2 * command - 1))
        return np.vstack([caps, self._pairs])

    def _first_prices(self, command: Array, side: Array, gradient: Array) -> Array:
        """For each cap, the multiplier that alone best explains the gradient."""
        low, high = self._limits.command_range
        caps = self._tangents(command, side)[: len(self._covers)]
        caps *= (command > low) & (command < high) & (abs(command - 0.5) > _AT)
        prices = np.maximum(-caps @ gradient, 0.0) / np.maximum(np.sum(caps**2, axis=1), _AT)
        return np.concatenate([prices, np.zeros(len(self._pairs))])

    def _newton_step(self, command: Array, side: Array, prices: Array) -> tuple[Array, Array, Mask]:
        """The step in g, the new prices, and who would gain by crossing mid-range.

        It is solved for in units of each drive's slope, in which the tangents are those in u.
        """
        limits, count, caps = self._limits, len(command), len(self._covers)
        slope, rows = self._slope(command), self._tangents(command, side)
        curvature = 8 * (prices[:caps] * ~self._is_abs) @ self._covers
        curvature += prices @ rows * (1 - limits._exponents) / np.maximum(command, _NEAR_ZERO)
        hessian = self._hessian * np.outer(slope, slope) + np.diag(np.maximum(curvature, 0.0))
        low, high = limits.command_range
        ends = np.where(self._kinked & [side > 0, side < 0], 0.5, [low, high])
        lower, upper = (limits.to_drive(ends) - limits.to_drive(command)) / slope
        pull, room = -self._gradient(command), self._room(command)
        problem = hessian, pull, lower, upper
        found = None if len(self._pairs) else _pivot(*problem, rows, room, prices > 0)
        step, multipliers = found or minimise(*problem, 0.0, rows, room)
        pushes, prices = -side * multipliers[:count], np.maximum(multipliers[count:], 0.0)
        # Across mid-range the sum's slope turns from −2 to +2, which the push must overcome.
        toll = 4 * (prices[:caps] * self._is_abs) @ self._covers
        return slope * step, prices, self._kinked & (pushes > toll * (1 + 1e-6))

    def _advance(self, command: Array, step: Array, fines: Array) -> tuple[Array, float]:
        """As far along the step as pays, with a fine for passing a limit; and what that gained."""

        def merit(trial: Array) -> float:
            return self._cost(trial) + float(fines @ np.maximum(-self._room(trial), 0.0))

        before, drive = merit(command), self._limits.to_drive(command)
        for share in _SHARES:
            trial = self._limits.to_command(drive + share * step)
            if (gain := before - merit(trial)) >= 0:
                return trial, gain
        return command, 0.0


def _pivot(
    hessian: Array, pull: Array, lower: Array, upper: Array, rows: Array, room: Array, binding: Mask
) -> tuple[Array, Array] | None:
    """As `minimise`, from the limits that hold now, by swapping all misjudged ones at once.

    That takes a factorisation or two where a cold start takes many, but it may cycle.
    """
    side = np.where(lower > -_AT, -1, upper < _AT)
    for _ in range(_PIVOT_ROUNDS):
        free, prices = side == 0, np.zeros(len(rows))
        step, tight = np.where(side < 0, lower, upper) * ~free, rows[binding]
        pulls = np.column_stack([pull - hessian @ step, tight.T])[free]
        try:
            factor = cho_factor(hessian[np.ix_(free, free)], overwrite_a=True, check_finite=False)
            steps = cho_solve(factor, pulls, check_finite=False)
            step[free], yielding = steps[:, 0], steps[:, 1:]
            excess = tight @ step - room[binding]
            prices[binding] = np.linalg.solve(tight[:, free] @ yielding, excess)
        except ValueError:  # singular, or nothing is free
            return None
        step[free] -= yielding @ prices[binding]
        forces = (pull - hessian @ step - prices @ rows) * ~free
        inward, below, above = (side * forces < 0) & (lower < upper), step < lower, step > upper
        misjudged = np.where(binding, prices < 0, rows @ step > room)
        if not ((inward | below | above).any() or misjudged.any()):
            exact = np.allclose(tight @ step, room[binding], rtol=0, atol=1e-7)
            return (step, np.concatenate([forces, prices])) if exact else None
        side[inward], side[below], side[above], binding = 0, -1, 1, binding ^ misjudged
    return None
