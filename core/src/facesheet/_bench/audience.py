"""Those who follow a bench's work: the record and the observers."""

from __future__ import annotations

import logging
import math
import platform
from collections.abc import Iterable
from functools import partial
from importlib import metadata
from pathlib import Path

import attrs

from facesheet._bench.assembly import Assembly
from facesheet._bench.devices import Cleanup
from facesheet._calibration.sampling import optimism
from facesheet._calibration.stored import Calibration, check_model
from facesheet._contract.errors import InputError
from facesheet._contract.outputs import Frame, Observer
from facesheet._flow.forecast import Reach
from facesheet._flow.loop import Loop
from facesheet._plugins.part import Part
from facesheet._profile.settings import Choice
from facesheet._record.writer import Recorder, now

log = logging.getLogger("facesheet")


class Audience:
    def __init__(self, assembly: Assembly, observers: Iterable[Observer], out: Path | None) -> None:
        self.frames = 0
        self.out = out
        self._assembly, self._settings = assembly, assembly.settings
        self._given = [Part("observer", type(o).__name__, "script", o) for o in observers]
        self._named: dict[str, Choice] = {}
        self._observers: list[Part] = []
        self._recorder: Recorder | None = None
        self._measured = False
        self._remarks: list[str] = []
        for name in self._settings.run.observers:
            self.invite(name)

    def invite(self, name: str) -> None:
        """Add the observer that a plugin provides under this name."""
        self._named[name] = self._settings.choose_by_name("observer", name)

    def open(self) -> None:
        self.frames, self._measured, self._remarks = 0, False, []
        if self.out is not None:
            facts = {"profile": self._settings.profile.name, "versions": self._versions()}
            self._recorder = Recorder(self.out, self._settings.as_toml(), {**facts, "stuck": []})
        self._observers = list(self._given)
        for choice in self._named.values():
            self._observers.append(choice.build(self._assembly.context))

    def notes(self) -> list[str]:
        told = [str(note) for part in self._assembly.devices for note in part.get("notes") or ()]
        return list(dict.fromkeys([*told, *self._assembly.files.notes, *self._remarks]))

    def remark(self, *notes: str) -> None:
        """Add to the notes what the user has been told already."""
        self._remarks += notes

    def describe_bench(self) -> None:
        assembly = self._assembly
        for note in self.notes():
            if note not in assembly.files.notes:  # the readers have said theirs
                log.info("note: %s", note)
        if self._recorder is None:
            return
        if "basis" in assembly.parts:
            self._recorder.labels = assembly.parts["basis"].get("labels")
        basis = self._settings.choices.get("basis")
        self._recorder.note(
            parts={kind: part.name for kind, part in assembly.parts.items()},
            notes=self.notes(),
            inner_margin_px=assembly.scoring and assembly.scoring.margin,
            sees_piston=assembly.projection and bool(assembly.projection.sees_piston),
            basis_keys=basis and basis.resolved(),
            wavelength_nm=self._settings.run.wavelength_nm,
        )

    def calibrating(self, done: int, total: int) -> None:
        self._measured = True
        for observer in self._observers:
            observer.call_if_present("calibrating", done, total)

    def calibrated(self, calibration: Calibration) -> None:
        if sensor := self._assembly.parts.get("sensor"):
            doubt = optimism(calibration, float(sensor.get("resolution_px") or 1))
            if doubt and doubt not in self._remarks:
                log.info("note: %s", doubt)
                self.remark(doubt)
        if self._recorder is not None:
            self._recorder.keep_model(calibration, "calibration.npz")
            suspects = calibration.suspects().items()
            self._recorder.note(
                notes=self.notes(),
                exponent=calibration.exponent,
                suspects=[f"{actuator} ({state})" for actuator, state in suspects],
            )

    def announce_reach(self, reach: Reach) -> None:
        log.info(
            "beyond the mirror's reach, by the calibration: %.1f nm RMS of the target, "
            "with %s%d actuators at a limit",
            reach.beyond_nm,
            "".join(f"the command at the cap {key}, and " for key in reach.caps),
            reach.saturated,
        )
        if self._recorder is not None:
            self._recorder.note(beyond_reach_nm=reach.beyond_nm, expected_saturated=reach.saturated)

    def publish(self, frame: Frame) -> None:
        self.frames, self._measured = frame.iteration, True
        if self._recorder is not None:
            self._recorder.observe(frame)
        for observer in self._observers:
            observer.call("observe", frame)

    def close(self, cleanup: Cleanup, loop: Loop | None, calibration: Calibration | None) -> None:
        while self._observers:
            cleanup.attempt(partial(self._observers.pop().call_if_present, "close"))
        if loop is not None and (
            cleanup.first is None or isinstance(cleanup.first, KeyboardInterrupt)
        ):
            cleanup.attempt(partial(self._judge, loop))
        recorder, self._recorder = self._recorder, None
        if recorder is None:
            return
        if isinstance(cleanup.first, InputError) and not self._measured:
            cleanup.attempt(recorder.discard)
            return
        cleanup.attempt(recorder.snapshot)
        if loop is not None and not loop.diverged:
            cleanup.attempt(lambda: recorder.keep_trace(loop.trace.arrays(loop.limits)))
        if loop is not None and loop.diverged:
            cleanup.attempt(lambda: recorder.note(stuck=[]))
        elif loop is not None and calibration is not None and self.frames:
            cleanup.attempt(partial(_keep_learned, recorder, loop, calibration))
            if cleanup.first is None:
                cleanup.attempt(partial(_keep_floor, recorder, loop))
        error = cleanup.first
        stopped = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        ending: dict[str, object] = (
            {"status": "done"} if error is None else {"status": stopped, "error": str(error)}
        )
        if loop is not None:
            ending |= loop.eye.pace.summary() | {"ignored": sorted(loop.projection.ignore)}
        cleanup.attempt(lambda: recorder.note(**ending, finished=now(), notes=self.notes()))
        cleanup.attempt(recorder.close)

    def _judge(self, loop: Loop) -> None:
        if missed := loop.forecast.missed():
            log.warning("%s", missed)
            self.remark(missed)

    def _versions(self) -> dict[str, str]:
        plugins = self._settings.plugins
        return {
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in ("facesheet-core", "numpy", "scipy")},
            **{plugin.distribution: plugin.version for plugin in plugins},
        }


def _keep_learned(recorder: Recorder, loop: Loop, calibration: Calibration) -> None:
    model = loop.estimator.call("model")
    try:
        check_model(model, loop.projection.modes, loop.limits.layout.count)
    except (ValueError, AttributeError) as error:
        raise loop.estimator.breach(f"model() cannot be stored: {error}.") from error
    info = {**calibration.info, "learned": True}
    model = loop.whole(model)
    learned = attrs.evolve(calibration, model=model, valid=loop.projection.valid, info=info)
    recorder.keep_model(learned, "model.npz")


def _keep_floor(recorder: Recorder, loop: Loop) -> None:
    if floors := loop.scoring.floor_nm(loop.target, loop.limits):
        inner = None if math.isnan(floors[1]) else floors[1]
        recorder.note(floor_nm=floors[0], floor_inner_nm=inner)
