"""The conformance kit on mirrors, sensors and cameras: right ones pass, and wrong ones are told."""

import subprocess
import sys
from collections import deque
from types import SimpleNamespace
from unittest import SkipTest

import attrs
import numpy as np
import pytest
from scipy import sparse

import facesheet
from facesheet.testing import checks

SHAPE = (24, 30)


@attrs.frozen
class Options:
    serial: str = "A"


class Hardware:
    """One device, which one driver can hold at a time."""

    def __init__(self):
        self.held, self.log = False, []
        self.volts, self.image = np.zeros(9), np.full(SHAPE, 0.0)
        self.random = np.random.default_rng(0)

    def take(self):
        if self.held:
            raise facesheet.DeviceError("the device is in use")
        self.held = True
        self.log.append("open")

    def release(self):
        if not self.held:
            raise OSError("bad handle")
        self.held = False
        self.log.append("close")

    def show(self, image):
        self.image = image

    def look(self, noise):
        return self.image + noise * self.random.standard_normal(SHAPE)


class Device:
    def __init__(self, hardware, context):
        self.hardware, self.context, self.connected = hardware, context, False

    def open(self):
        self.hardware.take()
        self.connected = True

    def close(self):
        if self.connected:
            self.connected = False
            self.hardware.release()


class Mirror(Device):
    spec = facesheet.MirrorSpec(facesheet.Layout.grid(3))

    def apply(self, command):
        assert self.connected
        self.hardware.volts = 100 * command
        self.hardware.log.append(command.copy())

    def power_down(self):
        self.hardware.log.append("power_down")


class Sensor(Device):
    spec = facesheet.SensorSpec(SHAPE)

    def measure(self):
        assert self.connected
        surface = self.hardware.look(0.003)
        surface[:2, :3] = np.nan
        return surface


class Camera(Device):
    spec = facesheet.CameraSpec(SHAPE, 4095)

    def grab(self):
        assert self.connected
        return self.hardware.look(30).clip(0, 4095).astype(np.uint16)


RIGHT = {"mirror": Mirror, "sensor": Sensor, "camera": Camera}


def provider(part, hardware, options=Options):
    return facesheet.Provider("acme", options, lambda options, context: part(hardware, context))


def run(kind, name, part, hardware=None, options=Options, **more):
    hardware = hardware or Hardware()
    (check,) = [check for check in checks(kind) if check.__name__ == name]
    probes = {"show": hardware.show, "read": lambda: hardware.volts}
    check(provider(part, hardware, options), **{**probes, **more})


def names(kind):
    return [check.__name__ for check in checks(kind)]


def altered(base, **members):
    return type(base.__name__, (base,), members)


def giving(base, change):
    method = "measure" if base is Sensor else "grab"
    return altered(base, **{method: lambda self: change(getattr(base, method)(self))})


def lagging(base, frames):
    queue = deque(maxlen=frames + 1)
    return giving(base, lambda frame: queue.append(frame) or queue[0])


def sending(change):
    return altered(Mirror, apply=lambda self, command: Mirror.apply(self, change(self, command)))


def faults_of_any_device(base):
    size = "layout" if base is Mirror else "shape"

    class Eager(base):
        def __init__(self, hardware, context):
            super().__init__(hardware, context)
            base.open(self)

        def open(self):
            pass

    class Renamed(base):
        def open(self):
            super().open()
            self.spec = attrs.evolve(self.spec, identity=f"handle {len(self.hardware.log)}")

    class Resized(base):
        def open(self):
            super().open()
            other = facesheet.Layout.grid(2) if base is Mirror else (5, 5)
            self.spec = attrs.evolve(self.spec, **{size: other})

    def with_spec(**changes):
        return altered(base, spec=attrs.evolve(base.spec, **changes))

    return [
        ("connects_only_in_open", Eager, r"in use.*Connect in open\(\)"),
        ("describes_itself", with_spec(**{size: None}), "no size after open"),
        ("describes_itself", Resized, r"before open\(\), and .* after"),
        ("describes_itself", with_spec(identity=17), "identity is 17.*is text"),
        ("describes_itself", altered(base, notes="hot"), "list of sentences"),
        ("describes_itself", altered(base, spec={}), r"must be a facesheet\.\w+Spec"),
        ("describes_itself", altered(base, close=None), "lacks close"),
        ("closes_twice", altered(base, close=lambda s: s.hardware.release()), "bad handle.*forget"),
        ("reopens", altered(base, close=lambda self: None), r"in use.*Release in close\(\)"),
        ("reopens", Renamed, "Keep the same spec"),
    ]


def scale_in_place(self, command):
    command *= 0.9
    return command


def keep_a_view(self, command):
    self.last = command[:]
    return command


def as_a_wavefront(self):
    surface = self.measure()
    whole = facesheet.SurfaceMap(2 * sparse.identity(surface.size), np.isfinite(surface))
    return facesheet.Signal(np.nan_to_num(surface).ravel(), whole)


WRONG = {
    "mirror": [
        ("describes_itself", altered(Mirror, spec=attrs.evolve(Mirror.spec, rest=75)), "`rest`"),
        ("leaves_the_command_alone", sending(scale_in_place), "altered the command.*new array"),
        ("copies_the_command_it_keeps", sending(keep_a_view), r"command\.copy\(\)"),
        ("delivers_each_command", sending(lambda s, c: c.astype(int)), "nothing.*after scaling"),
        ("delivers_each_command", sending(lambda s, c: c.reshape(3, 3).T.ravel()), "moved others"),
    ],
    "sensor": [
        ("gives_a_surface", giving(Sensor, np.transpose), r"\(30, 24\), not \(24, 30\)"),
        ("gives_a_surface", giving(Sensor, np.ndarray.tolist), "a list, not an array"),
        ("gives_a_surface", giving(Sensor, lambda s: s + 0j), "complex128"),
        ("gives_a_surface", giving(Sensor, lambda s: s * np.nan), "NaN everywhere"),
        ("gives_a_surface", giving(Sensor, lambda s: np.nan_to_num(s, nan=np.inf)), "infinity"),
        ("gives_a_surface", giving(Sensor, lambda s: np.nan_to_num(s, nan=2e9)), "2e.09.*Put NaN"),
        ("gives_fresh_frames", lagging(Sensor, 1), "as it was before the call.*Trigger"),
        ("gives_fresh_frames", lagging(Sensor, 5), "lag far behind"),
        ("gives_fresh_frames", giving(Sensor, np.zeros_like), "ignore the scene"),
        (
            "measures_the_surface_in_microns",
            giving(Sensor, lambda s: 2 * s),
            r": 2\S* times.*Halve",
        ),
        ("measures_the_surface_in_microns", giving(Sensor, lambda s: 1e3 * s), "divide nm"),
        ("measures_the_surface_in_microns", giving(Sensor, lambda s: 1e-6 * s), "e-0[67] times"),
        ("measures_the_surface_in_microns", giving(Sensor, np.negative), ": -.*toward the light"),
        (
            "is_honest_about_piston",
            giving(Sensor, lambda s: s - np.nanmean(s)),
            "sees_piston=False",
        ),
        ("agrees_with_its_own_map", altered(Sensor, signal=as_a_wavefront), r"signal\(\) differs"),
        (
            "agrees_with_its_own_map",
            altered(Sensor, measure_region=lambda self, region: self.measure()[::-1][region]),
            r"measure_region\(\) differs",
        ),
    ],
    "camera": [
        ("gives_counts", giving(Camera, lambda f: np.dstack([f] * 3)), r"shape \(24, 30, 3\)"),
        ("gives_counts", giving(Camera, lambda f: f << 4), "full_scale is 4095.*saturated"),
        ("gives_counts", giving(Camera, lambda f: f / 4095), "unscaled"),
        ("gives_counts", giving(Camera, lambda f: f - 1000.0), "run from -"),
        ("gives_fresh_frames", lagging(Camera, 1), "as it was before the call"),
    ],
}
CASES = [
    (kind, *case) for kind in RIGHT for case in faults_of_any_device(RIGHT[kind]) + WRONG[kind]
]


@pytest.mark.parametrize(("kind", "name"), [(k, name) for k in RIGHT for name in names(k)])
def test_a_right_device_passes(kind, name):
    hardware = Hardware()
    try:
        run(kind, name, RIGHT[kind], hardware)
    except SkipTest as reason:
        pytest.fail(f"skipped: {reason}")
    assert not hardware.held


@pytest.mark.parametrize(("kind", "name", "part", "says"), CASES)
def test_a_wrong_device_is_told_what_to_change(kind, name, part, says):
    with pytest.raises(AssertionError, match=f"(?s){kind} 'acme'.*{says}"):
        run(kind, name, part)


@pytest.mark.parametrize("kind", RIGHT)
def test_every_check_has_a_wrong_device(kind):
    tested_below = {"annotates_its_options", "leaves_the_camera_to_the_core"}
    assert {case[1] for case in CASES if case[0] == kind} == set(names(kind)) - tested_below


@pytest.mark.parametrize("default", [3, attrs.field(default=3)])
def test_an_option_without_an_annotation_is_named(default):
    options = attrs.frozen(type("Options", (), {"baud": default}))
    with pytest.raises(AssertionError, match="baud has no annotation"):
        run("mirror", "annotates_its_options", Mirror, options=options)


def subtract_in_place(camera):
    frame = camera.grab()
    frame += 1
    return frame


@pytest.mark.parametrize(
    ("grab", "says"),
    [
        (lambda camera: camera.open() or camera.grab(), r"called its camera's open\(\)"),
        (subtract_in_place, "altered the camera's frame"),
    ],
)
def test_a_sensor_that_misuses_its_camera_is_told(grab, says):
    camera = provider(Camera, Hardware())
    plugin = SimpleNamespace(facesheet_cameras=facesheet.hookimpl(lambda: [camera]))
    sensor = altered(Sensor, measure=lambda self: grab(self.context.camera) / 4095)
    bench = {"profile": {"sensor": {"camera": {"use": "acme"}}}, "plugins": [plugin]}
    with pytest.raises(AssertionError, match=says):
        run("sensor", "leaves_the_camera_to_the_core", sensor, **bench)


@pytest.mark.parametrize("name", names("mirror")[1:])
@pytest.mark.parametrize("rest", [0.0, 0.5, 1.0])
def test_a_mirror_stays_near_rest_within_its_limits_and_is_parked(name, rest):
    hardware, mirror = Hardware(), altered(Mirror, spec=attrs.evolve(Mirror.spec, rest=rest))
    run("mirror", name, mirror, hardware, profile={"drive": {"neighbour_step": 0.01}})
    for command in (entry for entry in hardware.log if not isinstance(entry, str)):
        assert np.abs(command - rest).max() <= 0.05 + 1e-12
        assert max(np.abs(np.diff(command.reshape(3, 3), axis=a)).max() for a in (0, 1)) <= 0.01
    assert hardware.log[-3].tolist() == [rest] * 9
    assert hardware.log[-2:] == ["power_down", "close"]


@pytest.mark.parametrize("error", [OSError("cable"), KeyboardInterrupt()])
def test_a_mirror_is_parked_after_a_failure_too(error):
    def fail_when_driven(self, command):
        if command.any():
            raise error
        return command

    hardware = Hardware()
    with pytest.raises((AssertionError, KeyboardInterrupt)):
        run("mirror", "closes_twice", sending(fail_when_driven), hardware)
    assert hardware.log[-3].tolist() == [0] * 9
    assert hardware.log[-2:] == ["power_down", "close"]


@pytest.mark.parametrize(("um_per_volt", "outcome"), [(0.05, AssertionError), (0.0, SkipTest)])
def test_a_stale_sensor_is_found_by_nudging_a_real_mirror(um_per_volt, outcome):
    stage, hardware = Hardware(), Hardware()

    class Seen(Mirror):
        def apply(self, command):
            super().apply(command)
            hardware.show(np.kron(um_per_volt * stage.volts.reshape(3, 3), np.ones((8, 10))))

    plugin = SimpleNamespace(facesheet_mirrors=facesheet.hookimpl(lambda: [provider(Seen, stage)]))
    bench = {"profile": {"mirror": {"use": "acme"}}, "plugins": [plugin], "show": None}
    with pytest.raises(outcome, match=r"before the call|lost in the noise"):
        run("sensor", "gives_fresh_frames", lagging(Sensor, 1), hardware, **bench)
    assert max(entry.max() for entry in stage.log if not isinstance(entry, str)) <= 0.05
    assert stage.log[-2:] == ["power_down", "close"]


@pytest.mark.parametrize(
    ("kind", "name"), [("mirror", "delivers_each_command"), ("camera", "gives_fresh_frames")]
)
def test_what_cannot_be_seen_is_skipped_and_not_passed(kind, name):
    with pytest.raises(SkipTest, match=r"Pass (read|show)="):
        run(kind, name, RIGHT[kind], show=None, read=None)


def test_a_sensor_may_take_its_piston_from_a_still_border():
    from_the_border = giving(Sensor, lambda surface: surface - surface[:, -2:].mean())
    assert run("sensor", "is_honest_about_piston", from_the_border) is None


def test_options_are_checked_as_a_profile_s_are():
    with pytest.raises(facesheet.InputError, match="Did you mean 'serial'"):
        checks("mirror")[0](provider(Mirror, Hardware()), {"seriel": "B"})


def test_a_provider_that_would_not_load_is_refused():
    with pytest.raises(AssertionError, match="attrs class"):
        checks("mirror")[0](provider(Mirror, Hardware(), dict))


def test_an_unknown_kind_is_answered_with_the_nearest():
    with pytest.raises(facesheet.InputError, match="Did you mean 'mirror'"):
        checks("mirrors")


def test_the_kit_needs_neither_pytest_nor_any_plugin():
    script = """
import sys
sys.modules["pytest"] = None
import attrs, facesheet.testing
from facesheet._plugins import registry
registry.entry_points = list

class Sensor:
    def __init__(self, options, context):
        self.measure = context.mirror.ground_truth.surface
        self.spec = facesheet.SensorSpec(self.measure().shape)
    open = close = lambda self: None

for check in facesheet.testing.checks("sensor"):
    check(facesheet.Provider("mine", attrs.make_class("Options", []), Sensor))
assert not [name for name in sys.modules if name.startswith("facesheet_")]
"""
    subprocess.run([sys.executable, "-c", script], check=True)
