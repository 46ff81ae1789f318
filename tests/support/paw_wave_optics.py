"""A PAW camera made of HCIPy's wave optics, for the mirror of `wave_optics`.

Each point of a square, incoherent source lights the mirror with a tilted plane wave. HCIPy takes it
to the pupil, where a quadrant of it passes, and on to an image. The images' intensities add.
"""

import sys
from pathlib import Path

import attrs
import hcipy
import numpy as np
from scipy import ndimage

import facesheet
from support import wave_optics
from support.wave_optics import PIXEL_M, WAVELENGTH_M

PROFILE = Path(__file__).with_suffix(".toml")
PLUGINS = [wave_optics, sys.modules[__name__]]
FULL_SCALE = 4095


def bench(overrides=None, **options):
    return facesheet.Bench(PROFILE, overrides, plugins=PLUGINS, **options)


@attrs.frozen(kw_only=True)
class Options:
    points: int = 12  # across the source, one sample of the pupil apart
    counts: float = 2000.0
    black: float = 40.0
    noise: float = 2.0
    turn_deg: float = 0.0  # of the second image, as are the next two
    scale: float = 1.0
    shift_px: float = 0.0


class Camera:
    def __init__(self, options, context):
        self.options, self.mirror, self._scene = options, context.mirror, "mirror"
        size = self.mirror.options.field_px
        self.spec = facesheet.CameraSpec((2 * size, 2 * size), FULL_SCALE)
        self._random, self._last = np.random.default_rng([context.seed, 1]), (None, None)
        step = WAVELENGTH_M / (size * PIXEL_M)  # in radians, as the focal length is 1 m
        self.na = options.points * step / 2
        self._lens = hcipy.FastFourierTransform(self.mirror.grid, q=1)
        pupil = self._lens.output_grid.scaled(WAVELENGTH_M / (2 * np.pi))
        # Tilting the wave moves it across the split, and so does moving the split the other way.
        source = hcipy.make_pupil_grid(options.points, 2 * self.na)
        right, lower = pupil.x + source.x[:, None] > 0, pupil.y + source.y[:, None] > 0
        # A is the quadrant to which a surface sends light when it falls along both axes.
        self._quadrants = [right & lower, ~right & lower, right & ~lower, ~right & ~lower]

    def _images(self, wavefront):
        pupil = self._lens.forward(wavefront.electric_field.astype(np.complex64))
        images = [
            4 * (np.abs(self._lens.backward(pupil * passed)) ** 2).mean(0).shaped
            for passed in self._quadrants
        ]
        return np.block([[images[0], self._misplaced(images[1])], images[2:]])

    def _misplaced(self, image):
        options = self.options
        if (options.turn_deg, options.scale, options.shift_px) == (0, 1, 0):
            return image
        cos, sin = np.cos(np.radians(options.turn_deg)), np.sin(np.radians(options.turn_deg))
        matrix, middle = np.array([[cos, -sin], [sin, cos]]) / options.scale, (len(image) - 1) / 2
        offset = middle - matrix @ np.full(2, middle + options.shift_px)
        return ndimage.affine_transform(image, matrix, offset, mode="grid-wrap")

    def open(self):
        self._scene = "mirror"

    def stage(self, scene):
        self._scene = scene

    def grab(self):
        self.mirror.next_frame()
        wavefront = self.mirror.reflected()
        if self._scene != "mirror":
            field = self.mirror.aperture * (self._scene == "flat")
            wavefront = hcipy.Wavefront(field, WAVELENGTH_M)
        if not np.array_equal(wavefront.electric_field, self._last[0]):
            self._last = wavefront.electric_field, self._images(wavefront)
        options = self.options
        counts = self._random.normal(options.counts * self._last[1] + options.black, options.noise)
        return np.rint(counts).clip(0, FULL_SCALE).astype(np.uint16)

    def close(self):
        pass


@facesheet.hookimpl
def facesheet_cameras():
    yield facesheet.Provider("hcipy-paw", Options, Camera)
