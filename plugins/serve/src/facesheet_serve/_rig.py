"""The served bench, and what can be done with it. Only the thread that owns the devices acts."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Collection
from itertools import count
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np

import facesheet
from facesheet import Array
from facesheet_serve._described import describe
from facesheet_serve._pictures import Pictures, size_nm
from facesheet_serve._targets import Targets
from facesheet_serve._turns import Refusal

log = logging.getLogger("facesheet")

T = TypeVar("T")
Mode = Literal["parked", "open", "calibrating", "closed", "fault"]
Wanted = Callable[[Targets], tuple[Array, Collection[str]]]
"""Gives a target's map and its free shapes."""


class Rig:
    """`go_on` raises if the present work has been called off. Any thread may read the fields."""

    def __init__(
        self, name: str, bench: facesheet.Bench, go_on: Callable[[], None], out: Path | None
    ) -> None:
        self.bench, self.pictures = bench, Pictures()
        self.mode: Mode = "fault"
        self.fault: str | None = None
        self.at_rest = False
        self.starting = False
        """A request is waiting for frames: a calibration's, or the loop's first."""
        self.closing = False
        """The calibration under way is for closing the loop."""
        self.unmade = False
        """A target is set that the mirror could not follow yet."""
        self.target_um: dict[str, float] = {}
        self.notes: list[str] = []
        self.description: dict[str, Any] = {"edition": 0}
        self._name, self._go_on, self._out = name, go_on, out
        self._targets: Targets | None = None

    def open(self) -> None:
        if self._out is not None and self.fault is not None:
            _set_aside(self._out)
        self.bench.open()
        self.bench.park()
        self.limits, self.rest = self.bench.limits, self.command
        if self.bench.sensor is not None or self.bench.calibration is not None:
            self._targets = self._targets or Targets(self.bench)
            self.target_um = self._targets.terms_of(self.bench.target)
        self._describe()
        self.fault = None
        self._enter("parked")

    def fail(self, error: Exception) -> None:
        """Park and close, as at the end of a run."""
        log.debug("a fault", exc_info=error)
        told = isinstance(error, facesheet.FacesheetError)
        fault = str(error) if told else f"{type(error).__name__}: {error}"
        with contextlib.suppress(facesheet.FacesheetError):
            self.bench.park()
            self.at_rest = True
        self.bench.__exit__(type(error), error, None)
        self.fault, self.mode = fault, "fault"
        self.pictures.outdate()
        log.warning("%s", self.fault_in_full)

    @property
    def fault_in_full(self) -> str:
        if self.at_rest:
            return f"{self.fault} (The mirror is parked, and the bench closed.)"
        return f"{self.fault} (The mirror could NOT be parked. Switch its electronics off.)"

    @property
    def command(self) -> Array:
        command = self.bench.command
        return self.rest if command is None else command

    def park(self) -> None:
        self.bench.park()
        self._enter("parked")

    def apply(self, command: Array) -> None:
        self._go_on()
        self.at_rest = False
        self.bench.apply(command)
        self._enter("open")

    def admit(self, command: Array) -> None:
        """What the guard would refuse is refused before it waits its turn, or opens the loop."""
        if len(command) != len(self.rest):
            cause = f"it has {len(command)} values, and the mirror has {len(self.rest)} actuators"
        elif (cause := self.limits.violation(command) or "") == "":
            return
        raise Refusal(422, f"the command is refused: {cause}.")

    def poke(self, actuator: int, value: float) -> None:
        command = self.command.copy()
        if actuator >= len(command):
            raise Refusal(422, f"the mirror's actuators are 0 to {len(command) - 1}.")
        if self.mode == "parked":  # a maker's rest may lie outside of drive.min to drive.max
            command = self.limits.confine(command)
        command[actuator] = value
        self.admit(command)
        self.apply(command)

    def aim(self, wanted: Wanted, command: Array | None = None) -> None:
        """With the loop open, the mirror gets the `command`, or else the model's."""
        if self._targets is None:
            raise Refusal(409, "a target needs a [sensor], or --calibration. Send a command.")
        bench, looped = self.bench, self.mode in ("closed", "calibrating")
        before, ignored = bench.target, bench.ignored
        surface, free = wanted(self._targets)
        # A new target starts the core's watch afresh, which a repeated one should not.
        if set(free) != set(ignored) or not np.array_equal(surface, before, equal_nan=True):
            bench.set_target(surface, ignore=sorted(free))
        try:
            if command is None and bench.calibration is not None and not looped:
                command = bench.command_for()
        except facesheet.InputError:
            bench.set_target(before, ignore=ignored)
            raise
        self.target_um = self._targets.terms_of(bench.target)
        self.unmade = command is None and self.mode != "closed"
        last = self.pictures.frame if self.pictures.is_watched else None
        self.pictures.outdate(None if last is None else size_nm(bench.error_of(last.surface)))
        if command is not None and not looped:
            self.apply(command)

    def open_loop(self) -> None:
        if self.mode == "closed":
            self._enter("open")

    def close_loop(self) -> None:
        if self.mode != "closed":
            meanwhile: Mode = "closed" if self.bench.calibration else "calibrating"
            before = self.pictures.current
            frame = self._measuring(self.bench.step, meanwhile, closing=True)
            self.pictures.outdate(None if before is None else before.rms_nm)
            self.pictures.follow(frame)

    def calibrate(self) -> None:
        """Afterwards the bench goes back to what it was doing."""
        mode, command = self.mode, self.command
        self._measuring(self.bench.calibrate, "calibrating", closing=mode == "closed")
        if mode != "closed" and self.unmade:
            self.apply(self.bench.command_for())
            self.unmade = False
        elif mode == "open":
            self.apply(command)
        elif mode == "parked":
            self.park()

    def step(self) -> None:
        frame, pictures = self.bench.step(), self.pictures
        pictures.follow(frame)
        if pictures.is_due(closed=True):
            self._draw("measured", lambda: (frame.target, frame.surface - frame.target))

    @property
    def wants_a_look(self) -> bool:
        """Without a sensor, nothing changes between commands."""
        if self.mode == "fault" or self._targets is None:
            return False
        changing = self.bench.sensor is not None or self.pictures.current is None
        return changing and self.pictures.is_due(closed=False)

    def look(self) -> None:
        """For onlookers, with the loop open."""
        bench, sensed = self.bench, self.bench.sensor is not None
        try:
            surface = bench.measure() if sensed else bench.predict(self.command)
            error = bench.error_of(surface)
        except (facesheet.DeviceError, facesheet.InputError) as fault:
            if isinstance(fault, facesheet.DeviceError) and not _is_darkness(fault):
                raise
            self.pictures.go_blank()  # a shut shutter must not cost the shape that is held
        else:
            self._draw("measured" if sensed else "predicted", lambda: (bench.target, error))

    def _measuring(self, work: Callable[[], T], meanwhile: Mode, closing: bool) -> T:
        if self.bench.sensor is None:
            raise Refusal(409, "this bench has no [sensor], so it works in open loop only.")
        mode, calibration, command = self.mode, self.bench.calibration, self.command
        self.starting, self.closing = True, closing
        self._enter(meanwhile)
        try:
            result = work()
        except facesheet.InputError:  # the profile lacks a table
            if np.array_equal(command, self.command):
                self._enter(mode)
            raise
        finally:
            self.starting = False
            if self.bench.calibration is not calibration:
                self._describe()
        self._go_on()
        if closing:
            self.unmade = False
            self._enter("closed")
        return result

    def _draw(self, source: str, maps: Callable[[], tuple[Array, Array]]) -> None:
        assert self._targets is not None
        self.pictures.draw(source, maps, self._targets.terms_of)
        self.notes = self.bench.notes

    def _enter(self, mode: Mode) -> None:
        self.pictures.outdate()
        self.mode, self.at_rest = mode, mode == "parked"

    def _describe(self) -> None:
        modes = None if self._targets is None else self._targets.modes
        edition = self.description["edition"] + 1
        self.notes = self.bench.notes
        self.description = {
            "name": self._name,
            "edition": edition,
            **describe(self.bench, self.rest, modes),
        }


def _set_aside(record: Path) -> None:
    """A record that a fault has ended makes room for the next, as NAME.1."""
    names = (record.with_name(f"{record.name}.{number}") for number in count(1))
    if record.exists():
        record.rename(next(name for name in names if not name.exists()))


def _is_darkness(fault: Exception) -> bool:
    return isinstance(fault.__cause__, facesheet.FrameError)
