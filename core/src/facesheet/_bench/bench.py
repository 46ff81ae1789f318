"""The Python interface."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from facesheet._bench import held, importing
from facesheet._bench.assembly import Assembly
from facesheet._bench.audience import Audience
from facesheet._bench.devices import Cleanup, OpenDevices
from facesheet._bench.goal import Goal
from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import InputError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.outputs import Frame, Observer
from facesheet._contract.types import Array
from facesheet._files.context import FileContext
from facesheet._flow import target
from facesheet._flow.eye import Eye
from facesheet._flow.guard import Guard
from facesheet._flow.loop import Loop
from facesheet._flow.projection import Projection
from facesheet._flow.stopping import Stop, Stopped
from facesheet._profile.layers import Overrides
from facesheet._profile.settings import Settings


class Bench:
    """A profile's mirror and sensor, and the loop between them.

    Making one checks the profile and touches no hardware. `with` opens the devices, and at its
    end parks the mirror and closes them, whatever happened inside.

    `overrides` are {"table.key": value}, as for `--set`. With `out`, the run is recorded in that
    folder. `calibration` is a stored one to start from. With `keep`, work that ends well leaves
    its last command on the mirror. `plugins` are modules with hooks that are not installed.
    `tables` names the only tables of the profile to use. With a calibration and no [sensor]
    among them, the bench works in open loop: see `command_for`.
    """

    def __init__(
        self,
        profile: str | Path,
        overrides: Overrides | None = None,
        *,
        out: str | Path | None = None,
        calibration: Calibration | str | Path | None = None,
        keep: bool = False,
        observers: Iterable[Observer] = (),
        plugins: Iterable[object] = (),
        tables: Collection[str] | None = None,
        _aligning: bool = False,
    ) -> None:
        self._settings = Settings.load(profile, overrides, plugins, tables)
        with FileContext(self._settings.registry.formats).active() as files:
            given, first = held.load(calibration)
        stored = None if given is None else given.info["bench"]
        self._assembly = Assembly(self._settings, _aligning, stored)
        self._assembly.files.notes += files.notes
        self._audience = Audience(self._assembly, observers, None if out is None else Path(out))
        if keep and self.mirror is not None and not self.mirror.spec.keepable:
            raise InputError(
                "this mirror loses its shape when it is closed, so --keep cannot work. Keep the "
                "bench open instead, as `facesheet run --hold` does."
            )
        self._keep = keep
        self._devices: OpenDevices | None = None
        self._loop: Loop | None = None
        self._eye: Eye | None = None
        self._stop = Stop()
        self._held = held.HeldCalibration(self._assembly, self._audience, given, first)
        self._goal = Goal(self._assembly, self._audience, self._held)
        self._held.check(opened=False)

    @property
    def mirror(self) -> Any:
        """The plugin's own object. Commands go through `apply`, never to it."""
        return self._part("mirror")

    @property
    def sensor(self) -> Any:
        return self._part("sensor")

    @property
    def camera(self) -> Any:
        return self._part("camera")

    @property
    def basis(self) -> Any:
        return self._part("basis")

    @property
    def limits(self) -> DriveLimits:
        return self._held.limits

    @property
    def target(self) -> Array:
        """A copy of the present target, in µm."""
        return self._goal.surface

    @property
    def ignored(self) -> tuple[str, ...]:
        """The shapes that the present target leaves free."""
        return self._goal.ignored

    @property
    def command(self) -> Array | None:
        """A copy of the last command that was sent since the bench opened."""
        guard = self._assembly.guard
        return None if guard is None or guard.last is None else guard.last.copy()

    @property
    def calibration(self) -> Calibration | None:
        return self._held.present

    @property
    def notes(self) -> list[str]:
        """What a record of the work so far would carry."""
        return self._audience.notes()

    def open(self) -> Bench:
        """Open the devices. Prefer `with`, which also closes them."""
        if self._devices is not None:
            raise InputError("this bench is open already.")
        self._devices = OpenDevices(self._settings.drive, self._finish_record)
        try:
            with self._assembly.files.active():
                self._audience.open()
                self._devices.open(self._assembly.devices)
                self._assembly.complete(opened=True)
            self._devices.guard = guard = self._assembly.guard
            if guard is not None:
                guard.stop = self._stop
            self._audience.describe_bench()
            self._held.check(opened=True)
        except BaseException as error:
            self._close(error)
            raise
        return self

    def close(self) -> None:
        """Park the mirror, close the devices and finish the record. A second call does nothing."""
        self._close(None)

    def __enter__(self) -> Bench:
        return self.open()

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._close(error)

    def apply(self, command: ArrayLike) -> Array:
        """Send one value for each actuator and let it settle. Beyond the limits, it is refused."""
        guard = self._open_guard()
        applied = guard.send(guard.admit(command))
        guard.settle()
        return applied

    def park(self) -> None:
        """Rest the mirror, and stay open. It also acts as `stop`, and any thread may call it."""
        guard = self._open_guard()
        guard.cut_in()
        guard.settle()

    def measure(self) -> Array:
        """The surface in the window, in µm; NaN outside the aperture and where there is no data."""
        self._require_open()
        window = self._assembly.known(self._assembly.window, "sensor")
        eye, delay = self._open_eye(), self.calibration.model.delay if self.calibration else 0
        eye.forget()
        surface, _ = eye.late(eye.look, delay, self._settings.run.patience_s)
        return np.where(window.aperture() & np.isfinite(surface), surface, np.nan)

    def calibrate(self, file: str | Path | None = None) -> Calibration:
        """Measure a new model. With a `file`, it is saved, and resumes if it was interrupted."""
        self._require_open()
        self._settings.require("mirror", "sensor", "basis")
        self._loop = None
        return self._held.measure(self._open_eye().look, None if file is None else Path(file))

    def import_calibration(
        self,
        influence: ArrayLike,
        *,
        unpoked: ArrayLike | None = None,
        delay: int = 0,
        notes: Sequence[str] = (),
    ) -> Calibration:
        """Make a calibration from one map an actuator, in µm for a unit of drive. Nothing moves.

        The maps, and the `unpoked` surface, cover the window or the sensor's whole frame.
        """
        return importing.imported(self._assembly, influence, unpoked, delay, notes)

    def reading(self) -> AbstractContextManager[object]:
        """In this block, the readers use this bench's formats, and add to its notes."""
        return self._assembly.files.active()

    def set_target(
        self, surface: ArrayLike | str | Path, *, ignore: Collection[str] | None = None
    ) -> None:
        """Aim at a map of the window's shape in µm, or at a file's. NaN leaves a pixel free.

        `ignore` takes the place of the profile's `target.ignore`.
        """
        wanted = self._goal.as_map(surface)
        free = self._settings.target.ignored if ignore is None else target.ignorable(ignore)
        if self._loop is not None:
            self._loop.aim(wanted, free)
        self._goal.replace(wanted, free)

    def command_for(self, surface: ArrayLike | str | Path | None = None) -> Array:
        """The best allowed command for a surface, or for the target, by the calibration alone.

        Nothing moves, and the bench need not be open. What the target ignores is left free.
        """
        return self._goal.command_for(surface)

    def predict(self, command: ArrayLike) -> Array:
        """The `Frame.surface` that the calibration expects under a command."""
        return self._goal.predict(command)

    def error_of(self, surface: ArrayLike) -> Array:
        """A map less the target, without the shapes that are ignored or that the sensor misses."""
        return self._goal.error_of(surface)

    def surface_of(self, terms_um: Mapping[str, float], basis: str | None = None) -> Array:
        """A map of these modes, named as in `target.terms_um`, or as the provider `basis` does."""
        self._assembly.known(self._assembly.window, "sensor")
        return self._assembly.terms(terms_um, basis).surface(terms_um)

    def terms_of(
        self, surface: ArrayLike, names: Collection[str], basis: str | None = None
    ) -> dict[str, float]:
        """The reverse of `surface_of`: how much of each mode a map's finite pixels hold, in µm."""
        found = self._goal.as_map(surface)
        return self._assembly.terms(names, basis).heights(found, names)

    def step(self) -> Frame:
        """One iteration: apply the next command, measure it and learn from it."""
        if (frame := self._started().run(1)) is None:
            raise Stopped  # which only a `stoppable` block can bring about, and ends
        return frame

    def run(self, iterations: int | None = None) -> Frame | Any:
        """Iterate as [run] says, or so many times, and return the last frame.

        Like `step` and `hold`, it calibrates first if there is no model yet. If `stop` comes
        before the first frame, it returns None.
        """
        table = self._settings.run
        if iterations is not None and iterations < 1:
            raise InputError(f"iterations must be 1 or more, not {iterations}.")
        with self._stop.allowed():
            return self._started().run(iterations or table.iterations, table.stop_below_nm)
        return None

    def hold(self) -> None:
        """Keep the shape in closed loop until `stop`, a signal or an observer's exception."""
        with self._stop.allowed():
            self._started().run(None)

    def stop(self) -> bool:
        """End `run` or `hold` well, from any thread, with the shape left on.

        It does not wait, and says whether either was under way.
        """
        return self._stop.ask()

    def stoppable(self) -> AbstractContextManager[None]:
        """A `with` block that `stop` ends at its next frame, in `calibrate` or `measure` too."""
        return self._stop.allowed()

    def floor_nm(self) -> float | None:
        """The least error that an allowed command can reach. Only a simulated mirror knows it."""
        loop = self._started()
        floors = loop.scoring.floor_nm(loop.target, loop.limits)
        return None if floors is None else floors[0]

    def _part(self, kind: str) -> Any:
        part = self._assembly.parts.get(kind)
        return None if part is None else part.instance

    def _open_guard(self) -> Guard:
        self._require_open()
        return self._assembly.known(self._assembly.guard, "mirror")

    def _require_open(self) -> None:
        if self._devices is None:
            raise InputError("this bench is not open. Use it in a `with` block.")

    def _open_eye(self) -> Eye:
        if self._eye is None:
            self._settings.require("sensor")
            assembly = self._assembly
            window = assembly.known(assembly.window, "sensor")
            pace = assembly.pace
            pace.reset()
            self._eye = Eye(assembly.parts["sensor"], window, assembly.guard, pace, self._stop)
        return self._eye

    def _started(self) -> Loop:
        self._require_open()
        if self._loop is None or self._loop.diverged:
            self._settings.require("mirror", "sensor", "basis", "estimator", "controller")
            assembly = self._assembly
            calibration = self._held.with_offset(self.calibration or self.calibrate(), self.measure)
            wide = assembly.known(assembly.projection, "basis")
            projection = Projection(wide.basis, calibration.valid, wide.sees_piston)
            loop = Loop(
                guard=self._open_guard(),
                eye=self._open_eye(),
                estimator=assembly.parts["estimator"],
                controller=assembly.parts["controller"],
                scoring=assembly.known(assembly.scoring, "sensor"),
                publish=self._audience.publish,
                limits=self.limits,
                calibrated=(calibration.model, projection),
                table=self._settings.run,
                iteration=self._audience.frames,
            )
            loop.aim(self.target, self._goal.settle_ignored())
            self._goal.announce(loop.forecast.reach)
            self._loop = loop
        return self._loop

    def _close(self, error: BaseException | None) -> None:
        if self._devices is not None:
            self._devices.guard = self._assembly.guard
            self._devices.close(error, self._keep)

    def _finish_record(self, cleanup: Cleanup) -> None:
        loop, self._devices, self._loop, self._eye = self._loop, None, None, None
        self._audience.close(cleanup, loop, self.calibration)
