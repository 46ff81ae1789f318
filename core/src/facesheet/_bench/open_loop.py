"""Commands from a calibration alone, and the surfaces that it expects of them."""

from __future__ import annotations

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

_MOST_STEPS = 30
_SETTLED = 1e-4  # of the error
# A column's standard error, squared, is the damping that leaves the least expected error. Twice
# that costs little, and covers a standard error that was found from few frames.
_DAMPING = 2.0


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
        model, curvature = calibration.model, calibration.curvature
        left = 1.0 if curvature is None else curvature.left
        self._damping = _DAMPING * (left * model.uncertainty) ** 2
        self._bending = left * _bending(calibration)
        # A model that a run learned is exact where that run ended, not on average.
        learned = calibration.info.get("learned")
        self._origin = self._straightened(model.drive)[0] if learned else model.drive

    def surface(self, command: Array) -> Array:
        model = self.calibration.model
        step = self._straightened(self._limits.to_drive(command))[0] - self._origin
        return self._readout.surface(model.response + model.influence @ step)

    def aim(self, target: Array, ignore: Collection[str]) -> Aim:
        before = self._aim
        aim = Aim(target, ignore, (self.calibration.model, self._projection), before)
        if before is None or aim.projection is not before.projection:
            self._model = aim.model()
            self._gram = self._model.influence.T @ self._model.influence
        self._aim = aim
        return aim

    def command(self, target: Array, ignore: Collection[str]) -> Array:
        """Minimise the expected error plus the doubt about it, by Gauss–Newton steps.

        Their sizes are added, not their squares, so a target within reach is not shrunk.
        """
        wanted = self.aim(target, ignore).wanted
        model, gram, limits = self._model, self._gram, self._limits
        lacking = wanted - model.response
        pull, cost = model.influence.T @ lacking, float(lacking @ lacking)

        def sizes(drive: Array) -> tuple[float, float]:
            step, moved = self._straightened(drive)[0] - self._origin, drive - model.drive
            doubt = self._bending * (self._around @ moved) ** 2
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
                down -= weighted @ (self._bending * near**2)
            step, before = solver.solve(curve, down, drive, self._damping) - drive, error + doubt
            for share in 0.5 ** np.arange(12):
                if sum(trial := sizes(drive + share * step)) < before:
                    drive, (error, doubt) = drive + share * step, trial
                    break
            if before - (error + doubt) <= _SETTLED * before:
                break
        return limits.confine(limits.to_command(drive))

    def _straightened(self, drive: Array) -> tuple[Array, Array | None]:
        curvature = self.calibration.curvature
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
