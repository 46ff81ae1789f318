"""`sim-hartmann`: a camera behind a lenslet array, on which a simulated mirror is imaged.

Its pixels are those of the mirror's field. Each spot moves with the mean slope over its lenslet,
and spreads with the differences of slope within it.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtr

import facesheet
from facesheet import Array
from facesheet_sim._hartmann_options import HartmannOptions
from facesheet_sim._segments import smooth_truth_of

_FULL_SCALE = 4095
_BLACK_LEVEL = 40.0
_ELECTRONS_PER_COUNT = 2.5
_READ_NOISE_COUNTS = 1.5
_WAVELENGTH_UM = 0.66
_SIGMA_PER_WIDTH = 0.37  # of the Gaussian nearest to a lenslet's diffraction spot, in λf/D


def build(options: HartmannOptions, context: facesheet.Context) -> "HartmannCamera":
    truth = smooth_truth_of(context)
    rows, columns = truth.surface().shape
    context.reserve(200.0 * rows * columns, "this camera")
    if 3 * options.pitch_px > min(rows, columns):
        raise facesheet.OptionError(
            f"pitch_px = {options.pitch_px:g} fits fewer than 3 lenslets across the mirror's "
            f"field of {rows} × {columns} pixels. Make it smaller."
        )
    return HartmannCamera(options, truth, (rows, columns), context.seed)


class HartmannCamera:
    def __init__(
        self,
        options: HartmannOptions,
        truth: facesheet.GroundTruth,
        shape: tuple[int, int],
        seed: int,
    ) -> None:
        self.spec = facesheet.CameraSpec(shape, _FULL_SCALE)
        self._options, self._truth, self._shape, self._seed = options, truth, shape, seed
        self._random = np.random.Generator(np.random.SFC64([seed, 0x54]))
        self._lenslets: _Lenslets | None = None
        self._scene = "mirror"
        # Reflection doubles a slope, and the spot moves downhill.
        focal_px = 1e3 * options.focal_length_mm / options.pixel_um
        self._px_per_rise = -2 * focal_px / options.pixel_um
        width_px = _WAVELENGTH_UM * focal_px / (options.pitch_px * options.pixel_um)
        self._sigma_px = float(np.clip(_SIGMA_PER_WIDTH * width_px, 0.5, options.pitch_px / 2))

    def open(self) -> None:
        self._scene = "mirror"

    def stage(self, scene: str) -> None:
        self._scene = scene

    def grab(self) -> NDArray[np.uint16]:
        light = np.zeros(self._shape, np.float32) if self._scene == "dark" else self._light()
        spread = np.sqrt(light / _ELECTRONS_PER_COUNT + _READ_NOISE_COUNTS**2)
        light += spread * self._random.standard_normal(self._shape, np.float32)
        light += _BLACK_LEVEL + 0.5
        return np.clip(light, 0, _FULL_SCALE, out=light).astype(np.uint16)

    def close(self) -> None:
        pass

    def _light(self) -> NDArray[np.float32]:
        if self._lenslets is None:
            self._lenslets = _Lenslets(self._options, self._shape, self._seed)
        lenslets, options = self._lenslets, self._options
        surface = np.zeros(self._shape) if self._scene == "flat" else self._truth.surface()
        reach = math.ceil(max(4 * self._sigma_px, options.pitch_px / 3))
        pixels, shares = [], []
        for axis, size in enumerate(self._shape):
            mean, variance = lenslets.slopes(surface, axis)
            centre = lenslets.centres[axis] + self._px_per_rise * mean
            sigma = np.sqrt(self._sigma_px**2 + self._px_per_rise**2 * variance)
            edges = np.rint(centre)[:, None] + np.arange(-reach, reach + 2) - 0.5
            share = np.diff(ndtr((edges - centre[:, None]) / sigma[:, None]))
            pixel = edges[:, 1:] - 0.5
            shares.append(share * ((pixel >= 0) & (pixel < size)))
            pixels.append(pixel.clip(0, size - 1).astype(np.intp))
        peak_share = (2 * ndtr(0.5 / self._sigma_px) - 1) ** 2
        counts = options.exposure * _FULL_SCALE / peak_share * lenslets.lit
        where = pixels[0][:, :, None] * self._shape[1] + pixels[1][:, None, :]
        stamps = (counts[:, None] * shares[0])[:, :, None] * shares[1][:, None, :]
        light = np.bincount(where.ravel(), stamps.ravel(), math.prod(self._shape))
        return light.astype(np.float32).reshape(self._shape)


class _Lenslets:
    """The lit lenslets, with their axes' (rows, columns) in `centres`."""

    def __init__(self, options: HartmannOptions, shape: tuple[int, int], seed: int) -> None:
        self._columns = shape[1]
        middle = ((shape[1] - 1) + 1j * (shape[0] - 1)) / 2
        # Rays start from the squares between pixels, where slopes are differences.
        rows, columns = (np.arange(size - 1) + 0.5 for size in shape)
        rays = (columns + 1j * rows[:, None] - middle).ravel()
        if options.pupil_px is not None:
            rays = rays[np.abs(rays) <= options.pupil_px / 2]
        step = options.pitch_px * np.exp(-1j * np.radians(options.rotation_deg))
        shift = complex(*options.shift_px[::-1])
        axes, owner = _nearest_lenslets((rays - shift) / step, options.grid == "hexagonal")
        area = options.pitch_px**2 * (math.sqrt(0.75) if options.grid == "hexagonal" else 1.0)
        count = np.bincount(owner, minlength=len(axes))
        self.lit = np.minimum(count / area, 1.0)
        scatter = np.random.default_rng([seed, 0x55]).standard_normal((2, len(axes)))
        axes = middle + shift + step * axes
        self.centres = np.array([axes.imag, axes.real]) + options.placement_error_px * scatter

        corner = np.floor((rays + middle).imag) * shape[1] + np.floor((rays + middle).real)
        size = len(axes), math.prod(shape) - shape[1] - 1
        self._mean = sparse.csr_matrix(
            ((1 / count[owner]).astype(np.float32), (owner, corner.astype(np.intp))), size
        )
        # Only the stretch of the field that holds light need be differenced.
        self._span = slice(int(corner.min(initial=size[1] - 1)), int(corner.max(initial=0)) + 1)
        self._mean = self._mean[:, self._span]

    def slopes(self, surface: Array, axis: int) -> tuple[Array, Array]:
        """The mean and the variance over each lenslet of the rise per pixel along an axis."""
        heights, span = surface.ravel(), self._span
        along, beside = (self._columns, 1) if axis == 0 else (1, self._columns)
        near, far = slice(span.start, span.stop + beside), slice(span.start + along, None)
        steps = heights[near]
        steps = (heights[far][: len(steps)] - steps).astype(np.float32)
        rise = (steps[:-beside] + steps[beside:]) / 2
        mean = (self._mean @ rise).astype(float)
        return mean, np.maximum(self._mean @ (rise * rise) - mean**2, 0.0)


def _nearest_lenslets(
    rays: NDArray[np.complex128], hexagonal: bool
) -> tuple[NDArray[np.complex128], NDArray[np.intp]]:
    """The lenslets that rays meet, in pitches, and the number of each ray's."""
    height = math.sqrt(3) if hexagonal else 1.0
    nearest = np.rint(rays.real) + 1j * height * np.rint(rays.imag / height)
    if hexagonal:  # two rectangular grids, the one in the gaps of the other
        other = np.floor(rays.real) + 0.5 + 1j * height * (np.floor(rays.imag / height) + 0.5)
        nearest = np.where(np.abs(rays - other) < np.abs(rays - nearest), other, nearest)
    key = np.rint(2 * nearest.imag / height) * 1e6 + 2 * nearest.real
    _, first, owner = np.unique(key, return_index=True, return_inverse=True)
    return nearest[first], owner
