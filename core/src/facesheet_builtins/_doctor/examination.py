"""The order of the checks. Each runs if what it needs has passed.

A `Bench` opens all its devices or none, and shows only its window. The doctor must try each device
alone and see the whole frame, so this one module of it uses the kernel's private parts.
"""

from __future__ import annotations

import logging
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import attrs
import numpy as np

from facesheet import Array, FacesheetError, FrameError, InputError
from facesheet._bench.assembly import Assembly
from facesheet._bench.devices import OpenDevices
from facesheet._flow import sensing
from facesheet._flow.window import Window
from facesheet._plugins.part import Part
from facesheet._profile.settings import PART_TABLES, Settings
from facesheet_builtins._doctor.camera import check_exposure
from facesheet_builtins._doctor.coverage import check_window
from facesheet_builtins._doctor.findings import Chart, Finding, Keys
from facesheet_builtins._doctor.geometry import check_geometry
from facesheet_builtins._doctor.pokes import Poker
from facesheet_builtins._doctor.pupil import check_pupil
from facesheet_builtins._doctor.response import check_response, settle, still_sight
from facesheet_builtins._doctor.sight import Sight, check_data, check_noise

log = logging.getLogger("facesheet")

_TABLES = ("mirror", "drive", "sensor", "sensor.camera", "window")
_ADDRESS = ("library", "serial", "port", "address", "host", "device")
_POKES_CURE = "Check the cables and the light, and test again."


def examine(
    profile: str,
    overrides: Sequence[str],
    tell: Callable[[Finding], None],
    plugins: Iterable[object] = (),
) -> Chart:
    """Raises InputError, with no device touched, for a profile that is plainly bad."""
    whole = Settings.load(profile, overrides, plugins)  # a mistyped key counts in any table
    settings = Settings(whole.profile, whole.registry, _TABLES)
    if not settings.has("sensor"):
        settings.require("mirror")
    chart = Chart(_keys(settings), tell)
    try:
        assembly = Assembly(settings)
    except InputError:
        raise
    except FacesheetError as error:
        cure = "Repair or reinstall that plugin. `facesheet plugins` lists what is installed."
        chart.add("plugins", "failed", str(error), cure)
    else:
        _Examination(settings, assembly.parts, chart).run()
    return chart


class _Examination:
    def __init__(self, settings: Settings, parts: dict[str, Part], chart: Chart) -> None:
        self._settings, self._parts, self._chart = settings, parts, chart
        self._devices = OpenDevices(settings.drive)
        self._frames = self._bad_frames = 0

    def run(self) -> None:
        try:
            self._check_all()
        except BaseException as error:
            self._devices.close(error)
            raise
        cure = "The mirror may not be at rest. Switch its amplifier off by hand."
        with self._attempt("closing", cure):
            self._devices.close(None)

    def _check_all(self) -> None:
        chart, parts = self._chart, self._parts
        pokers = self._mirror() if "mirror" in parts else []
        has_light = "camera" not in parts or self._camera()
        sight = None
        if "sensor" in parts and not has_light:
            chart.add("sensor", "skipped", f"{parts['sensor'].label} needs its camera")
        elif "sensor" in parts:
            sight = self._sensor(pokers)
        heights_um = []
        if sight is None or not pokers or not sight.valid.any():
            lacking = "a sensor with data" if pokers else "a mirror"
            chart.add("response", "skipped", f"the pokes need {lacking}")
        else:
            for poker in pokers:
                with chart.about(poker.member), self._attempt("pokes", _POKES_CURE):
                    heights_um.append(self._poke(poker, sight))
        if sight is not None:
            if self._bad_frames:
                message = (
                    f"{self._bad_frames} of {self._frames} frames were bad, and were taken again"
                )
                chart.add(
                    "frames",
                    "warning",
                    message,
                    "--verbose shows why. Check the cable and the light.",
                )
            check_noise(sight, chart, min(filter(None, heights_um), default=None))

    def _poke(self, poker: Poker, sight: Sight) -> float | None:
        """The height that a firm poke gives, if the mirror responds."""
        chart = self._chart
        if poker.member is not None:  # the last member's poke may still show
            poker.send()
            settle(sight)
        response = check_response(poker, sight, chart)
        if response is None:
            return None
        pokes, placement = check_geometry(poker, sight, response, chart)
        if not chart.bad_profile:
            changes = [response.change, *(poke.change for poke in pokes)]
            check_window(sight, changes, poker.layout, placement, chart)
        return response.firm_um

    def _mirror(self) -> list[Poker]:
        """One for each member of a group, or one for the whole mirror."""
        mirror = self._parts["mirror"]
        with self._attempt("mirror", self._cure_for(mirror)):
            self._devices.open([mirror])
            self._devices.guard = guard = self._devices.new_guard()
            guard.park()
            guard.settle()
            self._present(mirror, f"{guard.limits.layout.count} actuators")

            def send(command: Array) -> Array:
                applied = guard.send(command)
                guard.settle()
                return applied

            members: list[str | None] = [*guard.limits.members] or [None]
            pokers = [Poker(send, guard.limits, guard.rest, member) for member in members]
            return [poker for poker in pokers if poker.free]
        return []

    def _camera(self) -> bool:
        camera = self._parts["camera"]
        with self._attempt("camera", self._cure_for(camera)):
            self._devices.open([camera])
            self._present(camera, "{} × {} pixels".format(*_shape(camera)))
            # The second frame, as the first may be left over from before the exposure was set.
            counts = [sensing.with_retries(partial(_counts, camera)) for _ in range(2)][-1]
            check_exposure(counts, camera.get("spec").full_scale, self._chart)
            return True
        return False

    def _sensor(self, pokers: list[Poker]) -> Sight | None:
        sensor = self._parts["sensor"]
        with self._attempt("sensor", self._cure_for(sensor)):
            self._devices.open([sensor])
            shape = _shape(sensor)
            piston = "" if sensor.get("spec").sees_piston else ", without piston"
            self._present(sensor, f"{shape[0]} × {shape[1]} pixels{piston}")
            window = Window(shape, (0, 0), shape)
            with self._attempt("window", "Correct window.size or window.centre."):
                window = Window.place(self._settings.window, shape)
            if pokers:
                pokers[0].send()
            measure = partial(sensing.with_retries, partial(self._measure, sensor, shape))
            facts = sensor.get("spec").sees_piston, _resolution(sensor)
            sight = still_sight(partial(Sight, measure, *facts, window), self._chart)
            check_data(sight, self._chart)
            if sight.lit.any():
                check_pupil(sight.lit, self._chart)
            return sight
        return None

    def _measure(self, sensor: Part, shape: tuple[int, int]) -> Array:
        self._frames += 1
        try:
            return sensing.measure(sensor, shape)
        except FrameError:
            self._bad_frames += 1
            raise

    def _cure_for(self, device: Part) -> str:
        if device.kind == "sensor" and "camera" in self._parts:
            return f"Check the light and {self._chart.exposure()}, and the keys of [sensor]."
        keys = self._chart.keys(device.kind, *_ADDRESS, required=True)
        table = "sensor.camera" if device.kind == "camera" else device.kind
        return (
            f"Check {keys or f'the keys of [{table}]'}, that its vendor's software is installed, "
            "and that it is on, plugged in and not held by another program."
        )

    def _present(self, device: Part, size: str) -> None:
        identity = device.get("spec").identity
        named = "" if identity is None else f", identity {identity}"
        self._chart.add(device.kind, "ok", f"{device.name!r} is there: {size}{named}")
        for note in device.get("notes") or ():
            self._chart.add(device.kind, "note", str(note))

    @contextmanager
    def _attempt(self, check: str, cure: str) -> Iterator[None]:
        """Make a finding of a fault, and carry on after the block."""
        try:
            yield
        except FacesheetError as error:
            log.debug("while checking the %s", check, exc_info=True)
            if isinstance(error, InputError):  # its message names the key
                self._chart.bad_profile = True
                cure = f"Correct that in {self._settings.profile.source}."
            self._chart.add(check, "failed", str(error), cure)


def _shape(device: Part) -> tuple[int, int]:
    shape: tuple[int, int] | None = device.get("spec").shape
    if shape is None:
        raise device.breach("its spec still has no size after open().")
    return shape


def _keys(settings: Settings) -> Keys:
    return {
        kind: {
            f"{table}.{field.alias}": field.default is attrs.NOTHING
            for field in attrs.fields(settings.choices[kind].offer.provider.options)
            if field.init
        }
        for table, kind in PART_TABLES.items()
        if kind in settings.choices
    }


def _resolution(sensor: Part) -> float:
    resolution = sensor.get("resolution_px") or 1.0
    if not (isinstance(resolution, numbers.Real) and 0 < float(resolution) < np.inf):
        raise sensor.breach(f"`resolution_px` must be a positive number, not {resolution!r}.")
    return max(float(resolution), 1.0)


def _counts(camera: Part) -> Array:
    frame, shape = np.asarray(camera.call("grab")), camera.get("spec").shape
    if frame.shape != shape or frame.dtype.kind not in "fiu":
        raise camera.breach(
            f"grab() gave {frame.dtype} of the shape {frame.shape}, and its spec says {shape}."
        )
    counts: Array = frame[np.isfinite(frame)].astype(float)
    if not counts.size:
        raise FrameError(f"{camera.label}: no pixel of the frame has a value.")
    return counts
