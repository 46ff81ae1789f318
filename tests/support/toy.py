"""A mirror, a sensor and a basis written from the contract alone, sharing nothing with `sim`."""

import attrs
import numpy as np

import facesheet

SIDE = 4


@attrs.frozen
class MirrorOptions:
    serial: str = "A"
    exponent: float = 1.742
    true_exponent: float = 1.742
    stroke_um: float = 1.0
    rest: float = 0.0
    settle_s: float = 0.0
    late: bool = False


class Mirror:
    """Gaussian bumps on a 48 × 40 field, with a resting tilt and a mild saturation."""

    def __init__(self, options):
        self.options, self.calls, self.commands = options, [], []
        self.layout = facesheet.Layout.grid(SIDE)
        self.spec = self._spec(None if options.late else self.layout)
        rows, columns = np.indices((48, 40))
        centres = (self.layout.positions - 1.5) * 8 + [23.5, 19.5]
        self.bumps = np.array(
            [np.exp(-((rows - r) ** 2 + (columns - c) ** 2) / 50) for r, c in centres]
        )
        self.resting = 0.002 * columns
        self.command = np.zeros(SIDE**2)

    def _spec(self, layout):
        options = self.options
        return facesheet.MirrorSpec(
            layout, options.exponent, options.rest, options.settle_s, options.serial
        )

    def open(self):
        self.calls.append("open")
        self.spec = self._spec(self.layout)

    def apply(self, command):
        self.command = command.copy()
        self.commands.append(self.command)

    def power_down(self):
        self.calls.append("power_down")

    def close(self):
        self.calls.append("close")

    def shape_of(self, command):
        pull = np.tensordot(command**self.options.true_exponent, self.bumps, 1)
        return self.resting - self.options.stroke_um * 8 * np.tanh(pull / 8)


@attrs.frozen
class SensorOptions:
    noise_nm: float = 0.0
    turns: int = 0
    flip: bool = False
    shift_px: int = 0
    sign: float = 1.0
    blind_corner: bool = False
    sees_piston: bool = True
    late: bool = False


class Sensor:
    def __init__(self, options, context):
        self.options, self.mirror, self.frames = options, context.mirror, 0
        self.random = np.random.default_rng(context.seed)
        self.spoil = lambda frame: frame
        self.shape = self.view(self.mirror.resting).shape
        self.spec = facesheet.SensorSpec(None if options.late else self.shape, options.sees_piston)

    def view(self, surface):
        options = self.options
        seen = np.rot90(np.roll(surface, options.shift_px, 0), options.turns)
        return options.sign * (seen[::-1] if options.flip else seen)

    def open(self):
        self.spec = facesheet.SensorSpec(self.shape, self.options.sees_piston)

    def measure(self):
        self.frames += 1
        frame = self.view(self.mirror.shape_of(self.mirror.command))
        frame += self.random.normal(0, 1e-3 * self.options.noise_nm, frame.shape)
        if not self.options.sees_piston:
            frame += self.random.normal()
        if self.options.blind_corner:
            frame[:16, :14] = np.nan
        return self.spoil(frame)

    def close(self):
        pass


@attrs.frozen
class BasisOptions:
    modes: int = 12


class Cosines:
    def __init__(self, options, context):
        self.support = np.ones(context.shape, bool)
        orders = np.arange(options.modes)[:, None]
        self.down, self.across = (
            np.cos(np.pi * orders * (np.arange(n) + 0.5) / n) * np.where(orders, 2**0.5, 1)
            for n in context.shape
        )
        self.labels = [f"{p},{q}" for p in range(options.modes) for q in range(options.modes)]

    def project(self, surface):
        return (self.down @ surface @ self.across.T).ravel() / surface.size

    def synthesize(self, coefficients):
        return self.down.T @ np.reshape(coefficients, (len(self.down), -1)) @ self.across


@facesheet.hookimpl
def facesheet_mirrors():
    yield facesheet.Provider("toy", MirrorOptions, lambda options, context: Mirror(options))


@facesheet.hookimpl
def facesheet_sensors():
    yield facesheet.Provider("toy", SensorOptions, Sensor)


@facesheet.hookimpl
def facesheet_bases():
    yield facesheet.Provider("cosines", BasisOptions, Cosines)
