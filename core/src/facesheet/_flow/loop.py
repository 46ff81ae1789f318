"""The closed loop."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import attrs
import numpy as np

from facesheet._contract.control import Estimate, Model
from facesheet._contract.limits import DriveLimits
from facesheet._contract.outputs import Frame
from facesheet._contract.solver import BoundedSolver
from facesheet._contract.types import Array, read_only
from facesheet._flow.aim import Aim
from facesheet._flow.guard import Guard, malformed
from facesheet._flow.projection import Projection
from facesheet._flow.scoring import Scoring
from facesheet._flow.sensing import with_retries
from facesheet._plugins.part import Part


class _Sample(NamedTuple):
    """What a frame leaves to be scored."""

    command: Array
    surface: Array
    coefficients: Array
    estimate: Estimate
    true_rms_nm: float


@attrs.define(kw_only=True, eq=False)
class Loop:
    """Call `aim` before `run`."""

    guard: Guard
    look: Callable[[], Array]
    """Measures the window."""
    estimator: Part
    controller: Part
    scoring: Scoring
    publish: Callable[[Frame], None]
    limits: DriveLimits
    calibrated: tuple[Model, Projection]
    iteration: int = 0
    target: Array = attrs.field(init=False)
    _aim: Aim | None = None
    _wanted: Array = attrs.field(init=False)
    _estimate: Estimate = attrs.field(init=False)

    def aim(self, target: Array, ignore: Collection[str] = ()) -> None:
        """Set the target. Where it is NaN, the surface is free, and so are the ignored shapes."""
        before = self._aim
        aim = Aim(target, ignore, self.calibrated, before)
        if before is None or aim.projection is not before.projection:
            self.estimator.call("start", aim.model(), self.limits)
        self._aim, self.target, self._wanted = aim, aim.target, aim.wanted
        self.scoring.free = aim.projection.free
        self.controller.call("start", self.limits)
        self._estimate = self._ask_estimator()

    def whole(self, learned: Model) -> Model:
        """The estimator's model, fit to be stored for any target."""
        return learned if self._aim is None else self._aim.whole(learned)

    @property
    def projection(self) -> Projection:
        return self.calibrated[1] if self._aim is None else self._aim.projection

    def reach(self) -> tuple[float, int]:
        """The error in nm that the model expects to remain, and the actuators then at a limit."""
        estimate, limits = self._estimate, self.limits
        best = BoundedSolver(limits).solve(estimate.gram, estimate.pull, estimate.drive)
        step, command = best - estimate.drive, limits.to_command(best)
        cost = estimate.cost + float(step @ (estimate.gram @ step - 2 * estimate.pull))
        # Coefficients are means over the support, and errors are means over the valid pixels.
        cost *= np.count_nonzero(self.projection.basis.get("support")) / self.projection.pixels
        at_limit = (command <= limits.low + 1e-9) | (command >= limits.high - 1e-9)
        return 1e3 * math.sqrt(max(cost, 0.0)), int(at_limit.sum())

    def run(self, iterations: int | None, stop_below_nm: float | None = None) -> Frame:
        """Run so many iterations, or for ever. The mirror keeps the last measured command."""
        sample = self._measure(self._command())
        for _ in itertools.count() if iterations is None else range(iterations - 1):
            if stop_below_nm is not None and self._is_below(sample, stop_below_nm):
                break
            # A frame is scored and recorded while the mirror settles into the next command.
            try:
                command = self._command()
            except BaseException:
                self._finish_quietly(sample)
                raise
            self._finish(sample)
            sample = self._measure(command)
        return self._finish(sample)

    def _command(self) -> Array:
        drive = self.controller.call("step", self._estimate)
        if problem := malformed(drive, self.limits.layout.count):
            raise self.controller.breach(f"step() gave no drive: {problem}. It was not sent.")
        return self.guard.send(self.limits.to_command(np.minimum(drive, 1.0)))

    def _measure(self, command: Array) -> _Sample:
        true_rms_nm = self.scoring.true_rms_nm(self.target)
        drive = read_only(self.limits.to_drive(command))

        def take() -> tuple[Array, Array]:
            surface = self.look()
            return surface, read_only(self.projection.coefficients(surface, self.target))

        surface, coefficients = with_retries(take)
        self.estimator.call("update", drive, coefficients)
        self._estimate = self._ask_estimator()
        return _Sample(command, surface, coefficients, self._estimate, true_rms_nm)

    def _ask_estimator(self) -> Estimate:
        estimate = self.estimator.call("estimate", self._wanted)
        if not isinstance(estimate, Estimate):
            raise self.estimator.breach("estimate() must return a facesheet.Estimate.")
        return estimate

    def _is_below(self, sample: _Sample, limit_nm: float) -> bool:
        # The modal error is at hand and about a lower bound, so it spares most frames a score.
        if 1e3 * np.linalg.norm(sample.coefficients - self._wanted) > 1.1 * limit_nm:
            return False
        return self.scoring.score(sample.surface, self.target)[1] <= limit_nm

    def _finish(self, sample: _Sample) -> Frame:
        self.iteration += 1
        surface, rms_nm, inner_rms_nm = self.scoring.score(sample.surface, self.target)
        assert self._aim is not None
        coefficients, wanted = self._aim.reported(surface, sample.coefficients)
        frame = Frame(
            iteration=self.iteration,
            command=read_only(sample.command),
            limits=self.limits,
            surface=read_only(surface),
            target=self.target,
            coefficients=coefficients,
            target_coefficients=wanted,
            rms_nm=rms_nm,
            inner_rms_nm=inner_rms_nm,
            control_error_nm=1e3 * float(np.linalg.norm(self._wanted - sample.coefficients)),
            model_error_nm=1e3 * sample.estimate.model_error,
            true_rms_nm=sample.true_rms_nm,
            stuck=sample.estimate.stuck,
        )
        self.publish(frame)
        self.estimator.call_if_present("tidy")
        return frame

    def _finish_quietly(self, sample: _Sample) -> None:
        """Keep the last frame of a failing run, without hiding why it failed."""
        with contextlib.suppress(Exception):
            self._finish(sample)
