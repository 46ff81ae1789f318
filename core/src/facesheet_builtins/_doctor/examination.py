"""The order of the checks. Each runs if what it needs has passed."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from facesheet import FacesheetError, InputError
from facesheet._bench.assembly import Assembly
from facesheet._bench.devices import OpenDevices
from facesheet._flow.guard import Guard
from facesheet._flow.window import Window
from facesheet._plugins.part import Part
from facesheet._plugins.registry import with_extras
from facesheet._profile.layers import Overrides, load_profile
from facesheet._profile.settings import Settings
from facesheet._profile.tables import WindowTable
from facesheet_builtins._doctor.camera import check_exposure
from facesheet_builtins._doctor.coverage import check_window
from facesheet_builtins._doctor.findings import Chart, Finding
from facesheet_builtins._doctor.geometry import check_geometry
from facesheet_builtins._doctor.pokes import Poker
from facesheet_builtins._doctor.response import check_response, still_sight
from facesheet_builtins._doctor.sight import Sight, check_data, check_noise

log = logging.getLogger("facesheet")

_TABLES = ("mirror", "drive", "sensor", "sensor.camera", "window")
_ADDRESS = ("library", "serial", "port", "address", "host", "device")


def examine(
    profile: str,
    overrides: Overrides | None,
    tell: Callable[[Finding], None],
    plugins: Iterable[object] = (),
) -> Chart:
    """Raises InputError, with no device touched, for a profile that is plainly bad."""
    registry = with_extras(plugins)
    loaded = load_profile(profile, overrides, registry)
    Settings(loaded, registry)  # a mistyped key counts in any table
    settings = Settings(loaded, registry, _TABLES)
    if not settings.has("sensor"):
        settings.require("mirror")
    chart = Chart(settings, tell)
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
        self._devices = OpenDevices()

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
        poker = self._mirror() if "mirror" in parts else None
        has_light = "camera" not in parts or self._camera()
        sight = None
        if "sensor" in parts and not has_light:
            chart.add("sensor", "skipped", f"{parts['sensor'].label} needs its camera")
        elif "sensor" in parts:
            sight = self._sensor(poker)
        if sight is None or poker is None or not sight.valid.any():
            if sight is not None:
                check_noise(sight, chart, None)
            lacking = "a mirror" if poker is None else "a sensor with data"
            chart.add("response", "skipped", f"the pokes need {lacking}")
            return
        with self._attempt("pokes", "Check the cables and the light, and test again."):
            response = check_response(poker, sight, chart)
            if response is not None:
                pokes, placement = check_geometry(poker, sight, response, chart)
                changes = [response.change, *(poke.change for poke in pokes)]
                if "window" not in chart.failed:
                    check_window(sight, changes, placement, chart)
            check_noise(sight, chart, None if response is None else response.firm_um)

    def _mirror(self) -> Poker | None:
        mirror = self._parts["mirror"]
        with self._attempt("mirror", self._cure_for(mirror)):
            self._devices.open([mirror])
            self._devices.guard = guard = Guard(mirror, self._settings.drive)
            guard.park()
            guard.settle()
            self._present(mirror, f"{guard.limits.layout.count} actuators")
            return Poker(guard)
        return None

    def _camera(self) -> bool:
        camera = self._parts["camera"]
        with self._attempt("camera", self._cure_for(camera)):
            self._devices.open([camera])
            self._present(camera, "{} × {} pixels".format(*_shape(camera)))
            check_exposure(camera, self._chart)
            return True
        return False

    def _sensor(self, poker: Poker | None) -> Sight | None:
        sensor = self._parts["sensor"]
        with self._attempt("sensor", self._cure_for(sensor)):
            self._devices.open([sensor])
            shape = _shape(sensor)
            piston = "" if sensor.get("spec").sees_piston else ", without piston"
            self._present(sensor, f"{shape[0]} × {shape[1]} pixels{piston}")
            window = Window.place(WindowTable(), shape)
            with self._attempt("window", "Correct window.size or window.centre."):
                window = Window.place(self._settings.window, shape)
            if poker is not None:
                poker.send()
            sight = still_sight(sensor, window, self._chart)
            check_data(sight, self._chart)
            return sight
        return None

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
