"""The closed loop."""

from __future__ import annotations

import contextlib
import copy
import itertools
from collections.abc import Callable, Collection
from time import perf_counter
from typing import NamedTuple

import attrs
import numpy as np

from facesheet._contract.control import Estimate, Model
from facesheet._contract.errors import ControlError
from facesheet._contract.later import later
from facesheet._contract.limits import DriveLimits
from facesheet._contract.outputs import Frame
from facesheet._contract.types import Array, read_only
from facesheet._flow.aim import Aim
from facesheet._flow.drive import malformed
from facesheet._flow.eye import Eye
from facesheet._flow.forecast import Forecast
from facesheet._flow.guard import Guard
from facesheet._flow.projection import Projection
from facesheet._flow.reading import Reader, Reading
from facesheet._flow.scoring import Scoring
from facesheet._flow.stopping import Stopped
from facesheet._flow.trace import Trace
from facesheet._flow.watch import Seen, Watch
from facesheet._plugins.part import Part
from facesheet._profile.tables import RunTable


class _Sample(NamedTuple):
    """What a frame leaves to be scored."""

    command: Array
    drive: Array
    reading: Reading
    estimate: Estimate
    true_rms_nm: float


@attrs.define(kw_only=True, eq=False)
class Loop:
    """Call `aim` before `run`."""

    guard: Guard
    eye: Eye
    estimator: Part
    controller: Part
    scoring: Scoring
    publish: Callable[[Frame], None]
    limits: DriveLimits
    calibrated: tuple[Model, Projection]
    table: RunTable
    iteration: int = 0
    diverged: bool = False
    """The watch has stopped it, so what the estimator has learned is not to be believed."""
    target: Array = attrs.field(init=False)
    forecast: Forecast = attrs.field(init=False)
    trace: Trace = attrs.field(init=False)
    _reader: Reader = attrs.Factory(lambda self: Reader(self.eye), takes_self=True)
    _aim: Aim | None = None
    _influence: Array = attrs.field(init=False)
    _watch: Watch = attrs.field(init=False)
    _wanted: Array = attrs.field(init=False)
    _estimate: Estimate = attrs.field(init=False)
    _sent: Array | None = None

    def aim(self, target: Array, ignore: Collection[str] = ()) -> None:
        """Set the target. Where it is NaN, the surface is free, and so are the ignored shapes."""
        before = self._aim
        aim = Aim(target, ignore, self.calibrated, before)
        if is_new := before is None or aim.projection is not before.projection:
            model = aim.model()
            self.estimator.call("start", model, self.limits)
            self._influence, self.trace = model.influence, Trace(aim.projection, model.influence)
        self.trace.restart()
        self._aim, self.target, self._wanted = aim, aim.target, aim.wanted
        self.scoring = copy.copy(self.scoring)  # earlier frames may yet be drawn by the old one
        self.scoring.free = aim.projection.free
        self._reader.aim(aim, self.scoring)
        self.controller.call("start", self.limits)
        self._estimate = self._ask_estimator()
        self.forecast = Forecast(self._estimate, self.limits, aim.projection)
        if is_new:
            self._watch = Watch(self._influence, aim.projection.valid, self.forecast, self._delay)
        self._watch.forecast = self.forecast

    def whole(self, learned: Model) -> Model:
        """The estimator's model, fit to be stored for any target."""
        whole = learned if self._aim is None else self._aim.whole(learned)
        return attrs.evolve(whole, delay=self.calibrated[0].delay)

    @property
    def projection(self) -> Projection:
        return self.calibrated[1] if self._aim is None else self._aim.projection

    @property
    def _delay(self) -> int:
        return self.calibrated[0].delay

    def run(self, iterations: int | None, stop_below_nm: float | None = None) -> Frame | None:
        """Run so many iterations, or until stopped, and give the last frame if there was one.

        The mirror keeps the last command, which a late sensor has not shown yet.
        """
        pace, frame, timed = self.eye.pace, None, 0
        try:
            pace.begin()
            self._command()
            sample = self._measure()
            if iterations != 1 or not self.iteration:  # the first frame builds what the rest use
                pace.begin()
            else:
                timed = 1
            for _ in itertools.count() if iterations is None else range(iterations - 1):
                if self.eye.stop.asked or self._is_below(sample, stop_below_nm):
                    break
                # A frame is scored and recorded while the mirror settles into the next command.
                try:
                    self._command()
                except BaseException:
                    self._finish_quietly(sample)
                    raise
                frame = self._finish(sample)
                sample = self._measure()
                timed += 1
            frame = self._finish(sample)
            if self.table.watch and iterations != 1:
                self._close_the_case()
            return frame
        except Stopped:
            return frame
        finally:
            pace.end(timed)

    def _command(self) -> None:
        if (command := self._watch.command) is None:
            drive = self.controller.call("step", self._estimate)
            if problem := malformed(drive, self.limits.layout.count):
                raise self.controller.breach(f"step() gave no drive: {problem}. It was not sent.")
            command = self.limits.to_command(np.minimum(drive, 1.0))
        resumed = self.guard.last is not self._sent or self._sent is None
        self._sent = self.guard.send(command)
        self.eye.pace.spent["mirror"] += self.guard.sending_s
        if resumed:  # what a late sensor still holds is someone else's
            self.eye.forget()

    def _measure(self) -> _Sample:
        began = perf_counter()
        true_rms_nm = self.scoring.true_rms_nm(self.target)
        self.eye.pace.spent["camera"] += perf_counter() - began  # a simulator's work, like a frame
        due = self.eye.due(self._delay)
        drive = self._drive(due)
        self.estimator.call_if_present("expect", drive)
        reading, shown = self._read()
        if shown is not due:
            drive = self._drive(shown)
        self.estimator.call("update", drive, reading.coefficients)
        self._estimate = self._ask_estimator()
        return _Sample(shown, drive, reading, self._estimate, true_rms_nm)

    def _read(self) -> tuple[Reading, Array]:
        """The next good frame, and the command that it shows."""
        reading, shown = self.eye.late(self._reader.read, self._delay, self.table.patience_s)
        assert shown is not None
        return reading, shown

    def _drive(self, command: Array | None) -> Array:
        assert command is not None
        return read_only(self.limits.to_drive(command))

    def _ask_estimator(self) -> Estimate:
        estimate = self.estimator.call("estimate", self._wanted)
        if not isinstance(estimate, Estimate):
            raise self.estimator.breach("estimate() must return a facesheet.Estimate.")
        return estimate

    def _is_below(self, sample: _Sample, limit_nm: float | None) -> bool:
        if limit_nm is None:
            return False
        # The modal error is at hand and about a lower bound, so it spares most frames a score.
        if 1e3 * np.linalg.norm(sample.reading.coefficients - self._wanted) > 1.1 * limit_nm:
            return False
        return sample.reading.score().rms_nm <= limit_nm

    def _finish(self, sample: _Sample) -> Frame:
        self.iteration += 1
        score = sample.reading.score()
        seen = Seen.of(sample.command, sample.drive, sample.reading.coefficients, self._wanted)
        assert self._aim is not None
        coefficients, wanted = self._aim.reported(score.surface, sample.reading.coefficients)
        frame = Frame(
            iteration=self.iteration,
            command=read_only(sample.command),
            limits=self.limits,
            surface=later(score.surface),
            target=self.target,
            coefficients=coefficients,
            target_coefficients=wanted,
            rms_nm=score.rms_nm,
            inner_rms_nm=score.inner_rms_nm,
            control_error_nm=1e3 * seen.size,
            model_error_nm=1e3 * sample.estimate.model_error,
            true_rms_nm=sample.true_rms_nm,
            stuck=sample.estimate.stuck,
        )
        self.forecast.see(seen.size)
        self.trace.see(frame, sample.drive, seen.error)
        watch = self._watch  # an observer may set a new target, and so a new watch
        self.publish(frame)
        self.estimator.call_if_present("tidy")
        self.controller.call_if_present("tidy")
        if self.table.watch:
            self._show(watch, seen, sample.reading)
        return frame

    def _show(self, watch: Watch, seen: Seen, reading: Reading) -> None:
        try:
            watch.see(seen, reading.surface)
        except ControlError:
            self.diverged = True
            self.guard.park()
            raise

    def _close_the_case(self) -> None:
        """Let no run end well while it is under suspicion. These frames are no iterations."""
        watch, last = self._watch, self._sent
        watch.end()
        if watch.command is None or last is None:
            return
        self.guard.send(watch.command)
        while watch.command is not None:
            reading, shown = self._read()
            seen = Seen.of(shown, self._drive(shown), reading.coefficients, self._wanted)
            self._show(watch, seen, reading)
        self.guard.send(last)

    def _finish_quietly(self, sample: _Sample) -> None:
        """Keep the last frame of a failing run, without hiding why it failed."""
        with contextlib.suppress(Exception):
            self._finish(sample)
