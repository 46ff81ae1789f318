"""Linear mirrors with many kinds of influence function, which share nothing with `sim`."""

import sys

import attrs
import numpy as np
from scipy import ndimage

import facesheet
from support import ROOT, real_file

PROFILE = ROOT / "tests" / "support" / "sheets.toml"
MEASURED = {
    "kilo": "influence_BMC_kiloDM_300micron_res10_spline.fits",
    "2k": "influence_BMC_2kDM_400micron_res10.fits",
}


@attrs.frozen
class Options:
    kind: str = "gaussian"
    across: int = 9
    lattice: str = "round"
    """Or "square", "hexagonal", "rings", or "unknown": round, but declared as a line."""
    coupling: float = 0.2
    field_px: int = 80
    pitch_px: float = 8.0
    turn_deg: float = 0.0
    mirrored: bool = False
    shift_px: tuple[float, float] = (0.0, 0.0)
    squeeze: float = 1.0
    distortion: float = 0.0
    stroke_um: float = 2.0
    gains: dict[str, float] = attrs.Factory(dict)
    gain_spread: float = 0.1
    swapped: tuple[int, ...] = ()
    tilt_um: float = 0.0
    """The stroke of two more actuators, which tilt the whole."""


def places(options):
    n = options.across
    if options.lattice == "rings":
        rings = [k * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, n // 2 + 1)]
        return np.concatenate([[0], *rings])
    rows, columns = np.indices((n, n)).reshape(2, -1) - (n - 1) / 2
    if options.lattice == "hexagonal":
        return (rows + columns * np.exp(1j * np.pi / 3))[abs(rows + columns) <= n / 2]
    grid = rows + 1j * columns
    return grid if options.lattice == "square" else grid[abs(grid) <= n / 2 + 0.1]


def influences(options, points, centres):
    """[actuator, row, column], at points given in pitches."""
    offsets = points - centres[:, None, None]
    distance, kind = abs(offsets), options.kind
    radius = abs(centres).max() + 1.5
    x, y = points / radius, centres[:, None, None] / radius
    if kind == "gaussian":
        return options.coupling ** (distance**2)
    if kind == "lobed":
        return np.exp(-(distance**2) / 2) * np.cos(1.6 * distance)
    if kind == "cusped":
        return options.coupling**distance
    if kind == "segments":
        return 1.0 * ((distance == distance.min(axis=0)) & (distance < 0.75))
    if kind == "plate":  # Green's function of a clamped disc
        near, far = abs(x - y) ** 2 + 1e-12, abs(1 - x * y.conj()) ** 2
        return (far - near + near * np.log(near / far)) * (abs(x) < 1)
    if kind == "membrane":
        pad = (0.4 / radius) ** 2
        return (
            np.log((abs(1 - x * y.conj()) ** 2 + pad) / (abs(x - y) ** 2 + pad)) * (abs(x) < 1) / 5
        )
    if kind == "bimorph":  # electrodes of all sizes, under a free edge
        random = np.random.default_rng(3)
        size, lean = random.uniform(0.5, 2, len(y)), random.normal(size=(len(y), 2)) @ [1, 1j]
        bowl = np.log((distance**2 + size[:, None, None] ** 2) / radius**2)
        return -0.2 * bowl + 0.3 * (x * lean[:, None, None]).real
    table = facesheet.read_array(real_file("bmc", "falco-python", MEASURED[kind])).values
    pixels = 10 * np.array([offsets.real, offsets.imag]) + (len(table) - 1) / 2
    return ndimage.map_coordinates(np.asarray(table, float), pixels, order=1)


class Mirror:
    def __init__(self, options, context):
        centres, n = places(options), options.field_px
        rows, columns = np.indices((n, n)) - (n - 1) / 2 - np.reshape(options.shift_px, (2, 1, 1))
        seen = (rows + 1j * columns / options.squeeze) / options.pitch_px
        seen *= 1 + options.distortion * abs(seen / (options.across / 2)) ** 2
        points = seen * np.exp(-1j * np.radians(options.turn_deg))
        points = points.conj() if options.mirrored else points
        gains = 1 + options.gain_spread * np.random.default_rng(context.seed).normal(
            size=len(centres)
        )
        for actuator, gain in options.gains.items():
            gains[int(actuator)] = gain
        self.maps = influences(options, points, centres) * gains[:, None, None] * options.stroke_um
        self.maps[list(options.swapped)] = self.maps[list(options.swapped[::-1])]
        self.resting = 0.05 * np.sin(points.real / 1.5) * np.cos(points.imag / 2)
        positions = np.column_stack([centres.real, centres.imag])
        if options.lattice == "unknown":
            positions = np.column_stack([np.zeros(len(centres)), np.arange(len(centres))])
        layout = facesheet.Layout.from_positions(positions)
        if options.tilt_um:
            self.maps = np.vstack([self.maps, options.tilt_um * np.array([rows, columns]) / n])
            layout = facesheet.Layout.from_positions(
                [*positions, (0, 0), (0, 0)], layout.neighbours
            )
        self.spec = facesheet.MirrorSpec(layout, rest=0.5)
        self.command, self.commands = np.full(layout.count, 0.5), []
        self.ground_truth = self

    def open(self):
        pass

    def apply(self, command):
        self.command = command.copy()
        self.commands.append(self.command)

    def close(self):
        pass

    def surface(self, command=None):
        command = self.command if command is None else command
        return self.resting + np.tensordot(command - 0.5, self.maps, 1)

    def floor(self, target, limits, sees_piston):
        valid = np.isfinite(target)
        matrix = self.maps[:, valid]
        matrix = matrix - (not sees_piston) * matrix.mean(axis=1, keepdims=True)
        gram, command = matrix @ matrix.T, limits.confine(np.full(len(matrix), 0.5))
        pull = matrix @ (target - self.surface(command))[valid]
        damping = 1e-8 * gram.diagonal().mean()
        return self.surface(facesheet.BoundedSolver(limits).solve(gram, pull, command, damping))


@attrs.frozen
class SensorOptions:
    noise_nm: float = 2.0
    sees_piston: bool = False
    shake_nm: float = 0.0
    late: int = 0
    wrap_nm: float = 0.0
    steepest_nm: float = 0.0
    """A frame with a larger step between pixels is refused."""


class Sensor:
    def __init__(self, options, context):
        self.options, self.mirror, self.frames = options, context.mirror, 0
        self.spec = facesheet.SensorSpec(self.mirror.resting.shape, options.sees_piston)
        self.random = np.random.default_rng([context.seed, 7])
        self.queue = [self.mirror.surface()] * options.late

    def open(self):
        pass

    def measure(self):
        options, self.frames = self.options, self.frames + 1
        self.queue.append(self.mirror.surface())
        frame = self.queue.pop(0)
        if options.steepest_nm and 1e3 * abs(np.diff(frame)).max() > options.steepest_nm:
            raise facesheet.FrameError("the slopes are beyond the sensor's range.")
        tilts = np.indices(frame.shape) / len(frame) - 0.5
        frame = frame + np.tensordot(self.random.normal(0, options.shake_nm * 3e-3, 2), tilts, 1)
        frame += self.random.normal(0, 1e-3 * options.noise_nm, frame.shape)
        if wrap := 1e-3 * options.wrap_nm:
            frame = (frame + wrap / 2) % wrap - wrap / 2
        return frame + (not options.sees_piston) * self.random.normal()

    def close(self):
        pass


def bench(keys, calibration=None, observers=(), **mirror):
    """A small one, of 48 pixels."""
    small = {"mirror": {"field_px": 48, "pitch_px": 6} | mirror, "window.size": 48}
    plugins = [sys.modules[__name__]]
    return facesheet.Bench(
        PROFILE, small | keys, calibration=calibration, observers=observers, plugins=plugins
    )


def error_of(bench, calibration):
    """Of the free actuators' influences without their piston, as a share of the true ones."""
    free, valid = bench.limits.free, calibration.valid
    made = np.array([bench.basis.synthesize(c)[valid] for c in calibration.model.influence.T[free]])
    true = bench.mirror.maps[free][:, valid]
    return np.sqrt(np.var(made - true, axis=1).sum() / np.var(true, axis=1).sum())


@facesheet.hookimpl
def facesheet_mirrors():
    yield facesheet.Provider("sheet", Options, Mirror)


@facesheet.hookimpl
def facesheet_sensors():
    yield facesheet.Provider("sheet", SensorOptions, Sensor)
