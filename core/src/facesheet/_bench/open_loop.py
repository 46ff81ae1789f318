"""Commands from a calibration alone, and the surfaces that it expects of them."""

from __future__ import annotations

import logging
from collections.abc import Collection

import numpy as np

from facesheet._calibration.curvature import neighbour_mean
from facesheet._calibration.stored import Calibration
from facesheet._contract.limits import DriveLimits
from facesheet._contract.solver import BoundedSolver
from facesheet._contract.types import Array
from facesheet._flow.aim import Aim
from facesheet._flow.projection import Projection
from facesheet._flow.readout import Readout

log = logging.getLogger("facesheet")

TOO_HIGH = (
    "the target's mean height drives the mirror to its limits, and spoils the shape. "
    'If that height does not matter, set target.ignore = ["piston"].'
)
_MOST_STEPS = 30
_SETTLED = 1e-4  # of the error
# A column's standard error, squared, is the damping that leaves the least expected error. Twice
# that costs little, and covers a standard error that was found from few frames.
_DAMPING = 2.0
_FAR = 0.15  # the usual spread of a calibration's commands
_WORTH_UM = 0.005  # a gain that is worth another calibration
_NEAR = 0.2  # of the way back to where the mirror was calibrated


class OpenLoop:
    """No frame will correct these commands, so they weigh the model's own error against its gain.

    Plain least squares would drive barely seen shapes to the limits, for a nanometre on paper.
    """

    def __init__(self, calibration: Calibration, wide: Projection, limits: DriveLimits) -> None:
        self.calibration, self._limits = calibration, limits
        self._projection = Projection(wide.basis, calibration.valid, wide.sees_piston)
        self._readout = Readout(self._projection)
        self._around = neighbour_mean(limits.layout)
        self._aim: Aim | None = None
        self._warned = False
        self._caps_told: set[str] = set()
        self._first: OpenLoop | None = None
        model, curvature = calibration.model, calibration._curvature
        left = 1.0 if curvature is None else curvature.left
        self._damping = _DAMPING * (left * model.uncertainty) ** 2
        self._bending = _bending(calibration)
        # A model that a run learned is exact where that run ended, not on average.
        learned = calibration.info.get("learned")
        self._origin = self._straightened(model.drive)[0] if learned else model.drive

    def fall_back_on(self, first: OpenLoop) -> None:
        """Far from where a run ended, the calibration that it began with knows better.

        That is, unless the run found the mirror changed.
        """
        learned, model = self.calibration.model, first.calibration.model
        miss = np.linalg.norm(first._coefficients(learned.drive) - learned.response)
        way = np.linalg.norm(
            np.linalg.norm(model.influence, axis=0) * (learned.drive - model.drive)
        )
        if miss < 3 * model.scatter + _NEAR * way:
            self._first = first

    def surface(self, command: Array) -> Array:
        if (best := self._best_for(command)) is not self:
            return best.surface(command)
        return self._readout.surface(self._coefficients(self._limits.to_drive(command)))

    def aim(self, target: Array, ignore: Collection[str]) -> Aim:
        before = self._aim
        aim = Aim(target, ignore, (self.calibration.model, self._projection), before)
        if before is None or aim.projection is not before.projection:
            self._model = aim.model()
            self._gram = self._model.influence.T @ self._model.influence
        self._aim = aim
        return aim

    def command(self, target: Array, ignore: Collection[str]) -> Array:
        command, error = self._solve(target, ignore)
        if (best := self._best_for(command)) is not self:
            return best.command(target, ignore)
        if not self._warned:
            self._warn_of_height(target, ignore, command, error)
        if not self._warned and self._bending:
            self._warn_if_far(target, ignore, command, error)
        for cap in set(self._limits._caps_reached(command)) - self._caps_told:
            self._caps_told.add(cap)
            log.info("note: the command is at the cap %s, which holds the shape back.", cap)
        return command

    def height_is_out_of_reach(self, target: Array, ignore: Collection[str]) -> bool:
        """Whether a target's mean height runs it into the limits, and it is the worse for that."""
        return self._height_is_too_far(target, ignore, *self._solve(target, ignore))

    def _height_is_too_far(
        self, target: Array, ignore: Collection[str], command: Array, error: float
    ) -> bool:
        low, high = self._limits.command_range

        def limited(command: Array) -> int:
            return int(np.sum((np.minimum(command - low, high - command) < 1e-3)[high > low]))

        if "piston" in ignore or not self._projection.sees_piston or not limited(command):
            return False
        free, better = self._solve(target, {*ignore, "piston"})
        return limited(command) > limited(free) and error > 2 * better

    def _warn_of_height(
        self, target: Array, ignore: Collection[str], command: Array, error: float
    ) -> None:
        if self._height_is_too_far(target, ignore, command, error):
            self._warned = True
            log.warning(TOO_HIGH)

    def _solve(
        self, target: Array, ignore: Collection[str], doubting: bool = True
    ) -> tuple[Array, float]:
        """Minimise the expected error plus the doubt about it, by Gauss–Newton steps.

        Their sizes are added, not their squares, so a target within reach is not shrunk.
        """
        wanted = self.aim(target, ignore).wanted
        model, gram, limits = self._model, self._gram, self._limits
        lacking = wanted - model.response
        pull, cost = model.influence.T @ lacking, float(lacking @ lacking)

        def sizes(drive: Array) -> tuple[float, float]:
            step, moved = self._straightened(drive)[0] - self._origin, drive - model.drive
            doubt = doubting * self._doubt(drive)
            error = cost + step @ (gram @ step - 2 * pull) + self._damping * moved @ moved
            return abs(float(error)) ** 0.5, abs(float(doubt @ gram @ doubt)) ** 0.5

        solver = BoundedSolver(limits)
        drive = limits.to_drive(limits.confine(limits.to_command(model.drive)))
        error, doubt = sizes(drive)
        for _ in range(_MOST_STEPS):
            straight, slope = self._straightened(drive)
            moved = drive - model.drive
            curve = gram if slope is None else slope.T @ gram @ slope
            down = pull - gram @ (straight - self._origin)
            down = (down if slope is None else slope.T @ down) - self._damping * moved
            if doubt > _SETTLED * error:
                near = self._around @ moved
                rise = self._around.multiply(2 * self._bending * near[:, None]).tocsr()
                weighted = error / doubt * (rise.T @ gram)
                curve = curve + (rise.T @ weighted.T).T
                down -= weighted @ self._doubt(drive)
            step, before = solver.solve(curve, down, drive, self._damping) - drive, error + doubt
            for share in 0.5 ** np.arange(12):
                if sum(trial := sizes(drive + share * step)) < before:
                    drive, (error, doubt) = drive + share * step, trial
                    break
            if before - (error + doubt) <= _SETTLED * before:
                break
        return limits.confine(limits.to_command(drive)), error

    def _best_for(self, command: Array) -> OpenLoop:
        if self._first is None:
            return self
        drive, models = self._limits.to_drive(command), (self, self._first)
        own, other = (
            np.linalg.norm(model.influence @ (drive - model.drive))
            for model in (each.calibration.model for each in models)
        )
        return self if own < _NEAR * other else self._first

    def _warn_if_far(
        self, target: Array, ignore: Collection[str], command: Array, error: float
    ) -> None:
        if error > _WORTH_UM:  # doubt may be what keeps the command near
            bold, least = self._solve(target, ignore, doubting=False)
            command = bold if error - least > _WORTH_UM else command
        weights, model = self._gram.diagonal() + 1e-300, self.calibration.model
        now, then = (
            np.average(u, weights=weights) for u in (command, self._limits.to_command(model.drive))
        )
        if abs(now - then) > _FAR:
            self._warned = True
            log.warning(
                "this shape needs a command of about %.2f, far from the %.2f at which this "
                "nonlinear mirror was calibrated, so it may miss by tens of nm. Calibrate with "
                "calibration.mean = %.2f.",
                *(now, then, now),
            )

    def _doubt(self, drive: Array) -> Array:
        """By how much each actuator's effect may miss the model's, as a drive."""
        doubt: Array = self._bending * (self._around @ (drive - self.calibration.model.drive)) ** 2
        return doubt

    def _coefficients(self, drive: Array) -> Array:
        model = self.calibration.model
        return model.response + model.influence @ (self._straightened(drive)[0] - self._origin)

    def _straightened(self, drive: Array) -> tuple[Array, Array | None]:
        curvature = self.calibration._curvature
        return (drive, None) if curvature is None else curvature.straightened(drive, self._around)


def _bending(calibration: Calibration) -> float:
    """κ, such that neighbours which all step by s may miss by κ s² of drive.

    The calibration's scatter bounds it, but holds noise too. So does the exponent: a mirror that
    is linear in its command needs no doubt, and for any other a power is only a guess.
    """
    model, signal = calibration.model, 1e-3 * (calibration.info.get("signal_nm") or 0.0)
    bound = abs(calibration.exponent - 1)
    if signal:
        bound = min(bound, model.scatter * float(np.linalg.norm(model.influence)) / signal**2)
    return bound
