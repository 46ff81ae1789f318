"""`sim-surface`: a sensor that reads a simulated mirror's surface directly."""

import numpy as np

import facesheet
from facesheet import Array
from facesheet_sim._mirror import truth_of
from facesheet_sim._options import SurfaceOptions


def build(options: SurfaceOptions, context: facesheet.Context) -> "SurfaceSensor":
    return SurfaceSensor(options, truth_of(context), context.seed)


class SurfaceSensor:
    def __init__(self, options: SurfaceOptions, truth: facesheet.GroundTruth, seed: int) -> None:
        self._options, self._truth, self._frames = options, truth, 0
        self._seed = seed
        rows, columns = self._shape = truth.surface().shape
        self.spec = facesheet.SensorSpec((rows, columns), options.sees_piston)
        self._dark = None
        if options.pupil_px is not None:
            y, x = (np.arange(size) - (size - 1) / 2 for size in self._shape)
            self._dark = np.hypot(y[:, None], x) > options.pupil_px / 2

    def open(self) -> None:
        pass

    def measure(self) -> Array:
        frame = np.array(self._truth.surface(), dtype=float)
        if not self._frames:
            # A run from a stored calibration must not meet that calibration's noise again.
            start = round(1e2 * float(np.abs(frame).max())), round(1e3 * float(frame.std()))
            self._random = np.random.Generator(np.random.SFC64([self._seed, *start]))
        options, random = self._options, self._random
        self._frames += 1
        if options.noise_nm:
            frame += 1e-3 * options.noise_nm * random.standard_normal(self._shape, np.float32)
        if not options.sees_piston:
            frame += random.normal()
        if self._frames in options.wild_frames:  # a knock on the table
            y, x = (np.linspace(0, 2 * np.pi * random.uniform(1, 6), size) for size in self._shape)
            frame += 2 * np.sin(y[:, None] + x + random.uniform(0, 2 * np.pi))
        if options.missing_fraction:
            count = round(options.missing_fraction * frame.size)
            frame.flat[random.choice(frame.size, count, replace=False)] = np.nan
        if self._dark is not None:
            frame[self._dark] = np.nan
        return frame

    def close(self) -> None:
        pass
