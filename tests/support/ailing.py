"""A bench that stands alone and can be made wrong in many ways. It runs on a clock of its own."""

import collections
import math

import attrs
import numpy as np

import facesheet

PROFILE = """
format = 1
[mirror]
use = "ailing"
[sensor]
use = "ailing"
"""


@attrs.frozen
class MirrorOptions:
    serial: str = "A1"
    kind: str = "bumps"  # or "tilt", "piston"
    across: tuple[int, int] = (8, 8)
    pitch_px: tuple[float, float] = (6.0, 6.0)
    width: float = 0.6
    stroke_um: float = 2.0
    exponent: float = 1.0
    rest: float = 0.0
    settle_s: float = 0.0
    lag_s: float = 0.0
    relax_s: float = 0.0
    dead_time_s: float = 0.0
    sticking: float = 0.0
    dead: tuple[int, ...] = ()
    scrambled: bool = False
    listed: bool = False  # its spec gives a plain row, as where the places are not published
    axes_deg: tuple[float, ...] = (0.0, 90.0)
    pupil_px: float = 1e9
    absent: bool = False
    fails_at: int = -1
    interrupted_at: int = -1


@attrs.frozen
class SensorOptions:
    shape: tuple[int, int] = (60, 76)
    late_size: bool = False
    noise_nm: float = 1.0
    shake_nm: float = 0.0
    drift_nm_per_s: float = 0.0
    sees_piston: bool = True
    stale: int = 0
    blind_fraction: float = 0.0
    bad_every: int = 0
    resolution_px: float | None = None
    lit: str = ""  # a file with the pupil
    unlit_is_zero: bool = False
    absent: bool = False


@attrs.frozen
class CameraOptions:
    exposure_ms: float = 1.0
    absent: bool = False


class Rig:
    """The plugin, with a `log` of what its devices were asked and the `commands` that came."""

    def __init__(self):
        self.now, self.log, self.commands = 0.0, [], []

    def sleep(self, seconds):
        self.now += seconds + 1e-9

    @facesheet.hookimpl
    def facesheet_mirrors(self):
        yield facesheet.Provider("ailing", MirrorOptions, lambda o, _: Mirror(self, o))

    @facesheet.hookimpl
    def facesheet_sensors(self):
        yield facesheet.Provider("ailing", SensorOptions, lambda o, c: Sensor(self, o, c.mirror))

    @facesheet.hookimpl
    def facesheet_cameras(self):
        yield facesheet.Provider("ailing", CameraOptions, lambda o, _: Camera(self, o))


class Device:
    def __init__(self, rig, options):
        self.rig, self.options, self.name = rig, options, type(self).__name__.lower()
        self.random = np.random.default_rng(3)

    def open(self):
        if self.options.absent:
            raise facesheet.DeviceError(f"the {self.name}'s library was not found.")
        self.rig.log.append(f"open {self.name}")

    def close(self):
        self.rig.log.append(f"close {self.name}")


class Mirror(Device):
    def __init__(self, rig, options):
        super().__init__(rig, options)
        if options.kind == "bumps":
            layout = facesheet.Layout.from_mask(np.ones(options.across))
        else:
            count = len(options.axes_deg) if options.kind == "tilt" else 1
            layout = facesheet.Layout.from_positions([(0, i) for i in range(count)], [])
        self.places = layout.positions
        if options.listed:
            layout = facesheet.Layout.from_positions([(0, i) for i in range(layout.count)], [])
        self.spec = facesheet.MirrorSpec(layout, options.exponent, options.rest, options.settle_s)
        self.highest = np.zeros(layout.count)
        self.moves = []

    def apply(self, command):
        self.rig.commands.append(command)
        if len(self.rig.commands) == self.options.fails_at:
            raise facesheet.DeviceError("the cable came out.")
        if len(self.rig.commands) == self.options.interrupted_at:
            raise KeyboardInterrupt
        drive = command**self.options.exponent
        self.highest = np.maximum(self.highest, drive)
        drive = drive + self.options.sticking * (self.highest - drive)
        self.moves.append((self.rig.now, drive - sum(step for _, step in self.moves)))

    def power_down(self):
        self.rig.log.append("power down")

    def surface(self, shape):
        options, places = self.options, self.places
        drive = np.zeros(len(places))
        for when, step in self.moves:
            age = self.rig.now - when - options.dead_time_s
            lag = options.lag_s or (options.relax_s if step.sum() < 0 else 0)
            if age >= 0:
                drive += step * (-math.expm1(-age / lag) if lag else 1)
        drive[list(options.dead)] = 0
        y, x = (np.arange(size) - (size - 1) / 2 for size in shape)
        if options.kind == "piston":
            return np.full(shape, options.stroke_um * drive[0])
        if options.kind == "tilt":
            rise = (drive - options.rest) @ np.exp(1j * np.radians(options.axes_deg))
            plane = options.stroke_um * (rise.real * x - rise.imag * y[:, None]) / 10
            return plane * (np.hypot(y[:, None], x) < options.pupil_px / 2)
        if options.scrambled:
            places = np.random.default_rng(0).permutation(places)
        down, across = (
            np.exp(-0.5 * ((pixels[:, None] / pitch - at + at.mean()) / options.width) ** 2)
            for pixels, pitch, at in zip((y, x), options.pitch_px, places.T, strict=True)
        )
        return options.stroke_um * (down * drive) @ across.T


class Sensor(Device):
    def __init__(self, rig, options, mirror):
        super().__init__(rig, options)
        self.mirror, self.queue, self.frames = mirror, collections.deque(), 0
        self.resolution_px = options.resolution_px
        shape = None if options.late_size else options.shape
        self.spec = facesheet.SensorSpec(shape, options.sees_piston)

    def open(self):
        super().open()
        self.spec = attrs.evolve(self.spec, shape=self.options.shape)

    def measure(self):
        options, random, shape = self.options, self.random, self.options.shape
        frame = self.mirror.surface(shape) if self.mirror else np.zeros(shape)
        self.rig.now += 0.01
        self.frames += 1
        if options.bad_every and self.frames % options.bad_every == 0:
            raise facesheet.FrameError("a packet was lost.")
        tilt = options.shake_nm * random.normal() + options.drift_nm_per_s * self.rig.now
        frame += 1e-3 * (options.noise_nm * random.standard_normal(shape))
        frame += 1e-3 * tilt * np.linspace(-1, 1, shape[1])
        if not options.sees_piston:
            frame += random.normal()
        frame[random.random(shape) < options.blind_fraction] = np.nan
        if options.lit:
            frame[~np.load(options.lit)] = 0.0 if options.unlit_is_zero else np.nan
        self.queue.append(frame)
        return self.queue.popleft() if len(self.queue) > options.stale else self.queue[0]


class Camera(Device):
    """A few small spots and two hot pixels."""

    spec = facesheet.CameraSpec((200, 300), 1023)

    def grab(self):
        y, x = (np.arange(size) % 50 - 25 for size in self.spec.shape)
        light = 600 * self.options.exposure_ms * np.exp(-(y[:, None] ** 2 + x**2) / 8)
        frame = self.random.poisson(light + 8).clip(0, 1023).astype(np.uint16)
        frame[3, 7] = frame[100, 9] = 1023
        return frame
