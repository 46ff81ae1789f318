"""A mirror and a Shack-Hartmann camera made of HCIPy's wave optics, sharing nothing with `sim`.

    with wave_optics.bench({"mirror.d_over_r0": 3, "mirror.wind_px": 6}) as bench: ...

The mirror's field, the lenslets and the camera share one grid of pixels. The air is a part of the
mirror's ground truth, and moves on with each command, and each further frame of one command.
"""

import functools
import sys
from pathlib import Path

import attrs
import hcipy
import numpy as np

import facesheet

PROFILE = Path(__file__).with_suffix(".toml")
PIXEL_M, WAVELENGTH_M = 10e-6, 0.633e-6
FULL_SCALE, BLACK_LEVEL = 4095, 40


def bench(overrides=None, **options):
    return facesheet.Bench(PROFILE, overrides, plugins=[sys.modules[__name__]], **options)


@attrs.frozen(kw_only=True)
class MirrorOptions:
    field_px: int = 192
    pupil_px: float = 168.0
    pupil: str = attrs.field(default="round", validator=attrs.validators.in_(("round", "square")))
    obscuration: float = 0.0
    spider_px: float = 0.0  # the width of four vanes
    spider_deg: float = 0.0
    across: int = 10
    pitch_px: float = 18.0
    rotation_deg: float = 0.0
    stroke_um: float = 1.5  # each way, for one actuator
    coupling: float = 0.15
    aberration_nm: float = 0.0  # RMS of the resting surface
    d_over_r0: float = 0.0
    wind_px: float = 6.0  # a frame


class Mirror:
    """Set `windy` to False for a time without air, as for a calibration on a lamp."""

    def __init__(self, options, context):
        self.options, self.ground_truth, self.windy = options, self, True
        self.spec = facesheet.MirrorSpec(facesheet.Layout.grid(options.across), rest=0.5)
        self.grid = _grid(options.field_px)
        self.aperture = _aperture(options, self.grid)
        self.lit = np.asarray(self.aperture.shaped) > 0
        keys = ("field_px", "across", "pitch_px", "coupling", "rotation_deg")
        self.optic = hcipy.DeformableMirror(_influence(*(getattr(options, key) for key in keys)))
        self._resting_m = self._aberration(context.seed)
        self._layer, self._air_m, self._frames, self._exposed = None, 0.0, 0, True
        if options.d_over_r0:
            r0 = options.pupil_px * PIXEL_M / options.d_over_r0
            self._layer = hcipy.InfiniteAtmosphericLayer(
                self.grid,
                hcipy.Cn_squared_from_fried_parameter(r0, WAVELENGTH_M),
                L0=3 * options.pupil_px * PIXEL_M,
                velocity=options.wind_px * PIXEL_M,
                use_interpolation=options.wind_px % 1 != 0,
                seed=context.seed,
            )

    def _aberration(self, seed):
        if not self.options.aberration_nm:
            return 0.0
        modes = hcipy.make_zernike_basis(
            12, self.options.pupil_px * PIXEL_M, self.grid, starting_mode=4, radial_cutoff=False
        )
        shape = modes.linear_combination(np.random.default_rng(seed).standard_normal(12))
        return 1e-9 * self.options.aberration_nm * shape / shape[self.lit.ravel()].std()

    def open(self):
        pass

    def apply(self, command):
        self.optic.actuators = 1e-6 * self.options.stroke_um * (2 * command - 1)
        self._pass_a_frame()

    def close(self):
        self.optic.flatten()

    def next_frame(self):
        if self._exposed:
            self._pass_a_frame()
        self._exposed = True

    def _pass_a_frame(self):
        self._air_m, self._exposed = 0.0, False
        if self._layer is not None and self.windy:
            self._frames += 1
            self._layer.evolve_until(self._frames)
            self._air_m = self._layer.phase_for(WAVELENGTH_M) * WAVELENGTH_M / (4 * np.pi)

    def reflected(self):
        """The field that leaves the mirror."""
        phase = 4 * np.pi / WAVELENGTH_M * (self._resting_m + self._air_m)
        return self.optic(hcipy.Wavefront(self.aperture * np.exp(1j * phase), WAVELENGTH_M))

    def surface(self):
        """With the air. HCIPy's surface is positive away from the light."""
        return -1e6 * np.array((self.optic.surface + self._resting_m + self._air_m).shaped)

    def floor(self, target, limits, sees_piston):
        valid = np.isfinite(target).ravel()
        influence = self.optic.influence_functions.transformation_matrix
        response = -2 * self.options.stroke_um * influence
        middle = self.surface().ravel() + 1e6 * np.asarray(self.optic.surface)
        seen, error = response.tocsr()[valid].toarray(), (target.ravel() - middle)[valid]
        if not sees_piston:
            seen -= seen.mean(axis=0)
        gram, start = seen.T @ seen, np.full(seen.shape[1], 0.5)
        damping = 1e-9 * gram.trace() / len(gram)
        drive = facesheet.BoundedSolver(limits).solve(gram, seen.T @ error, start, damping)
        return (middle + response @ (drive - start)).reshape(target.shape)


@attrs.frozen(kw_only=True)
class CameraOptions:
    pitch_px: float = 12.0
    focal_length_mm: float = 5.0
    peak_counts: float = 2500.0  # of a flat's spot, at one photon a count
    read_noise: float = 2.0
    shot_noise: bool = True


class Camera:
    def __init__(self, options, context):
        self.options, self.mirror, self._scene = options, context.mirror, "mirror"
        size = self.mirror.options.field_px
        self.spec = facesheet.CameraSpec((size, size), FULL_SCALE)
        self._random = np.random.default_rng([context.seed, 1])
        self._optics = _lenslets(size, options.pitch_px, options.focal_length_mm)
        self._flat = self._image(hcipy.Wavefront(self.mirror.aperture, WAVELENGTH_M))

    def _image(self, wavefront):
        return np.array(self._optics(wavefront).intensity.shaped)

    def open(self):
        self._scene = "mirror"

    def stage(self, scene):
        self._scene = scene

    def grab(self):
        image = self._flat * (self._scene == "flat")
        if self._scene == "mirror":
            self.mirror.next_frame()
            image = self._image(self.mirror.reflected())
        light = image * (self.options.peak_counts / self._flat.max())
        if self.options.shot_noise:
            light = self._random.poisson(light)
        counts = light + self._random.normal(BLACK_LEVEL, self.options.read_noise, light.shape)
        return np.rint(counts).clip(0, FULL_SCALE).astype(np.uint16)

    def close(self):
        pass


def _grid(size):
    return hcipy.make_pupil_grid(size, size * PIXEL_M)


def _aperture(options, grid):
    diameter = options.pupil_px * PIXEL_M
    outline = hcipy.make_circular_aperture if options.pupil == "round" else None
    aperture = (outline or hcipy.make_rectangular_aperture)(diameter)(grid)
    if options.obscuration:
        aperture *= 1 - hcipy.make_circular_aperture(options.obscuration * diameter)(grid)
    for angle in np.arange(4 if options.spider_px else 0) * 90 + options.spider_deg:
        aperture *= hcipy.make_spider_infinite((0, 0), angle, options.spider_px * PIXEL_M)(grid)
    return aperture


@functools.cache
def _influence(size, across, pitch_px, coupling, rotation_deg):
    return hcipy.make_gaussian_influence_functions(
        _grid(size), across, pitch_px * PIXEL_M, coupling, z_tilt=np.radians(rotation_deg)
    )


@functools.cache
def _lenslets(size, pitch_px, focal_length_mm):
    grid, count = _grid(size), 2 * int(np.ceil(size / pitch_px / 2))
    centres = hcipy.make_pupil_grid(count, count * pitch_px * PIXEL_M)
    array = hcipy.MicroLensArray(grid, centres, 1e-3 * focal_length_mm)
    return hcipy.ShackHartmannWavefrontSensorOptics(grid, array)


@facesheet.hookimpl
def facesheet_mirrors():
    yield facesheet.Provider("hcipy", MirrorOptions, Mirror)


@facesheet.hookimpl
def facesheet_cameras():
    yield facesheet.Provider("hcipy-hartmann", CameraOptions, Camera)
