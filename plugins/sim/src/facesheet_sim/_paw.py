"""`sim-paw`: the raw frames of a partitioned aperture wavefront sensor that sees the mirror."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

import facesheet
from facesheet_sim._paw_options import PawOptions
from facesheet_sim._segments import smooth_truth_of

Image = NDArray[np.float32]

_FULL_SCALE = 4095
_COUNTS_PER_ELECTRON = _FULL_SCALE / 10_700
_NOISE_POOL = 1 << 19
_BAND_PX = 30_000  # so that a band's arrays stay in the processor's cache


def build(options: PawOptions, context: facesheet.Context) -> "PawCamera":
    truth = smooth_truth_of(context)
    pixels = math.prod(size + 2 * options.border_px for size in truth.surface().shape)
    context.reserve(60.0 * pixels, "the simulated PAW frame")
    return PawCamera(options, truth, context.seed)


class PawCamera:
    def __init__(self, options: PawOptions, truth: facesheet.GroundTruth, seed: int) -> None:
        self._options, self._truth, self._scene = options, truth, "mirror"
        rows, columns = self._field = truth.surface().shape
        self._cell = (rows + 2 * options.border_px, columns + 2 * options.border_px)
        self._shape = (2 * self._cell[0], 2 * self._cell[1])
        self.spec = facesheet.CameraSpec(self._shape, _FULL_SCALE, identity="sim-paw")
        self.settings = {
            key: getattr(options, key)
            for key in ("black_counts", "gains", "shifts_px", "flips", "quadrants")
        }
        self._random = np.random.Generator(np.random.SFC64([seed, 0x9A]))
        # The mirror goes on beyond the field, where a shifted image sees a little of it.
        self._margin = math.ceil(np.abs(options.shifts_px).max()) + 1
        padded = (rows + 2 * self._margin, columns + 2 * self._margin)
        grain = ndimage.gaussian_filter(self._random.standard_normal(padded, np.float32), 1.5)
        self._reflectivity: Image = np.maximum(1 + options.texture * grain / grain.std(), 0)
        # Fresh normal numbers would cost more than all the rest, so each row of noise is a random
        # stretch of one long list.
        pool = self._random.standard_normal(_NOISE_POOL + self._shape[1], np.float32)
        self._noise = sliding_window_view(pool - pool.mean(), self._shape[1])

    def open(self) -> None:
        self._scene = "mirror"

    def stage(self, scene: str) -> None:
        """Do for `facesheet align` what a person would: "dark", "flat" or "mirror"."""
        self._scene = scene

    def grab(self) -> NDArray[np.uint16]:
        frame = np.empty(self._shape, np.uint16)
        (rows, columns), border = self._field, self._options.border_px
        height = max(1, _BAND_PX // columns)
        if border:
            frame[:] = self._digitised(np.zeros(self._shape, np.float32))
        down, across, brightness = self._view()
        for place, flips in enumerate(self._options.flips):
            top, left = np.multiply(divmod(place, 2), self._cell) + border
            image = frame[top : top + rows, left : left + columns]
            image = image[:: -1 if "y" in flips else 1, :: -1 if "x" in flips else 1]
            for start in range(0, rows, height):
                band = slice(start, min(start + height, rows))
                image[band] = self._digitised(self._counts(place, band, down, across, brightness))
        return frame

    def close(self) -> None:
        pass

    def _view(self) -> tuple[Image, Image, Image]:
        """The imbalance of the light down and across the pupil, and its brightness."""
        if self._scene != "mirror":
            level = np.zeros_like(self._reflectivity)
            return level, level, level + np.float32(self._scene == "flat")
        options = self._options
        surface = self._truth.surface().astype(np.float32)
        surface = np.pad(surface, self._margin + 1, mode="reflect", reflect_type="odd")
        signals = surface[2:, 1:-1] - surface[:-2, 1:-1], surface[1:-1, 2:] - surface[1:-1, :-2]
        for tilt in signals:
            tilt /= options.pixel_um * options.na  # two pixels' rise, and twice the angle
            np.clip(tilt, -1, 1, out=tilt)
            if options.source == "round":
                tilt[:] = np.clip(
                    (np.arcsin(tilt) + tilt * np.sqrt(1 - tilt**2)) * 2 / np.pi, -1, 1
                )
        return *signals, self._reflectivity

    def _counts(
        self, place: int, band: slice, down: Image, across: Image, brightness: Image
    ) -> Image:
        options = self._options
        (top, below), (left, beside) = (
            divmod(self._margin - shift, 1) for shift in options.shifts_px[place]
        )
        seen = (
            slice(int(top) + band.start, int(top) + band.stop + 1),
            slice(int(left), int(left) + self._field[1] + 1),
        )
        quadrant = options.quadrants[place]
        light: Image = 1 + across[seen] if quadrant in "BD" else 1 - across[seen]
        light *= 1 + down[seen] if quadrant in "CD" else 1 - down[seen]
        light *= brightness[seen]
        scale = options.electrons * options.gains[place] * _COUNTS_PER_ELECTRON
        light = (scale - scale * below) * light[:-1] + scale * below * light[1:]
        return np.asarray((1 - beside) * light[:, :-1] + beside * light[:, 1:], np.float32)

    def _digitised(self, counts: Image) -> Image:
        """With shot and read noise, ready to be cut down to whole counts."""
        options = self._options
        noise = counts * np.float32(_COUNTS_PER_ELECTRON)
        noise += (options.read_noise_e * _COUNTS_PER_ELECTRON) ** 2
        np.sqrt(noise, out=noise)
        noise *= self._noise[self._random.integers(_NOISE_POOL, size=len(counts)), : noise.shape[1]]
        noise += counts
        noise += options.black_counts + 0.5
        return np.clip(noise, 0, _FULL_SCALE, out=noise)
