"""A PAW bench in closed form, which shares no code with the sensor or with `sim-paw`."""

from pathlib import Path

import attrs
import numpy as np

import facesheet

NA, PIXEL_UM, FULL_SCALE = 0.05, 20.0, 65520
PROFILE = f"""
[mirror]
use = "bumps"
[sensor]
use = "paw"
na = {NA}
pixel_um = {PIXEL_UM}
rim_px = 6
[sensor.camera]
use = "optics"
"""


def bump(row, column, sigma, height):
    return lambda y, x: height * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * sigma**2))


def share_of_disc(tilt):
    """How much of a disc of radius 1, moved by `tilt`, lies past an edge: summed by strips."""
    edges = np.linspace(-1, 1, 4001)
    strips = np.sqrt(1 - ((edges[1:] + edges[:-1]) / 2) ** 2)
    return np.interp(tilt, edges, np.append(0, np.cumsum(strips)) / strips.sum())


@attrs.frozen
class NoKeys:
    pass


class Bumps:
    """6 × 6 Gaussian actuators about the pixel (0, 0)."""

    def __init__(self, stroke_um=-1.2, dead=()):
        self.spec = facesheet.MirrorSpec(facesheet.Layout.grid(6))
        self.command, self.sent = np.zeros(36), []
        self._strokes = np.where(np.isin(np.arange(36), dead), 0, stroke_um).reshape(6, 6)

    def surface(self, y, x):
        posts = 11 * (np.arange(6) - 2.5)
        if (y == y[:, :1]).all() and (x == x[:1]).all():  # an upright grid, ten times quicker
            y, x = y[:, :1], x[:1]
        down, across = (np.exp(-((axis[..., None] - posts) ** 2) / 98) for axis in (y, x))
        weighted = down @ (self._strokes * self.command.reshape(6, 6))
        return np.einsum("...i,...i", weighted, across)

    def open(self):
        pass

    def apply(self, command):
        self.command = command
        self.sent.append(command)

    def close(self):
        pass


@attrs.define(slots=False, eq=False)
class Optics:
    """A camera, and the plugin that offers it with its mirror. It stages nothing by itself."""

    shape: tuple = (120, 116)
    surface: object = None
    """Heights at (y, x) from the image's middle; by default the mirror's."""
    mirror: Bumps = attrs.Factory(Bumps)
    source: str = "square"
    counts: float = 20000.0
    black: float = 0.0
    noise: float = 0.0
    quadrants: str = "ABCD"
    gains: tuple = (1, 1, 1, 1)
    turns: tuple = (np.eye(2),) * 4
    """Each takes a place in an image to the mirror, as does the shift after it."""
    shifts: tuple = ((0, 0),) * 4
    lit: object = None
    """The field stop, on the mirror."""
    spoil: object = None
    scene: str = "mirror"
    identity: str | None = None

    def __attrs_post_init__(self):
        self.spec = facesheet.CameraSpec(
            (2 * self.shape[0], 2 * self.shape[1]), FULL_SCALE, self.identity
        )
        self._random, self._last = np.random.default_rng(0), (None, None)

    def grid(self, place=0):
        pixels = np.moveaxis(np.indices(self.shape), 0, -1) - (np.array(self.shape) - 1) / 2
        return np.moveaxis(pixels @ np.transpose(self.turns[place]) + self.shifts[place], -1, 0)

    def truth(self):
        return self._heights(*self.grid())

    def _heights(self, y, x):
        return (self.surface or self.mirror.surface)(y, x) + 0 * x

    def _image(self, place):
        y, x = self.grid(place)
        image = np.full(self.shape, self.counts * self.gains[place] * (self.scene != "dark"), float)
        if self.lit is not None:
            image *= self.lit(y, x)
        if self.scene == "mirror":
            image *= 1 + 0.1 * np.sin(0.5 * x) * np.cos(0.4 * y)
            for (dy, dx), positive in [((0, 1e-4), "BD"), ((1e-4, 0), "CD")]:
                rise = (self._heights(y + dy, x + dx) - self._heights(y - dy, x - dx)) / 2e-4
                tilt = np.clip(2 * rise / PIXEL_UM / NA, -1, 1)
                tilt *= 1 if self.quadrants[place] in positive else -1
                image *= 1 + tilt if self.source == "square" else 2 * share_of_disc(tilt)
        return image

    def open(self):
        pass

    def grab(self):
        state = (self.scene, self.counts, self.surface, self.mirror.command.tobytes())
        if state != self._last[0]:
            self._last = state, np.block([[self._image(2 * r + c) for c in (0, 1)] for r in (0, 1)])
        frame = self._last[1] + self.black
        if self.noise:
            frame += self.noise * self._random.standard_normal(frame.shape, np.float32)
        frame = np.minimum(frame, FULL_SCALE)
        return frame if self.spoil is None else self.spoil(frame)

    def close(self):
        pass

    @facesheet.hookimpl
    def facesheet_mirrors(self):
        yield facesheet.Provider("bumps", NoKeys, lambda options, context: self.mirror)

    @facesheet.hookimpl
    def facesheet_cameras(self):
        yield facesheet.Provider("optics", NoKeys, lambda options, context: self)

    def bench(self, **keys):
        overrides = {f"sensor.{key}": value for key, value in keys.items()}
        return facesheet.Bench(profile(), overrides, plugins=[self])

    def measure(self, command=None, **keys):
        with self.bench(**keys) as bench:
            if command is not None:
                bench.apply(command)
            return bench.measure(), self.truth()


def profile():
    Path("optics.toml").write_text(PROFILE)
    return "optics.toml"


def worst_nm(measured, truth, piston=False):
    error = measured - truth
    return 1e3 * np.nanmax(np.abs(error - (0 if piston else np.nanmean(error))))
