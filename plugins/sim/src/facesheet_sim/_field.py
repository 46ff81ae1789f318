"""Where a simulated mirror lies in the sensor's field."""

import numpy as np

import facesheet
from facesheet import Array
from facesheet_sim._options import MirrorOptions


def layout_of(options: MirrorOptions) -> facesheet.Layout:
    if options.rows:
        return facesheet.Layout.from_rows(options.rows)
    return facesheet.Layout.grid(options.across, options.corners)


class Field:
    def __init__(self, options: MirrorOptions) -> None:
        self.shape, self.pitch_px = options.field_px, options.pitch_px
        self.centre = (np.array(self.shape) - 1) / 2 + options.shift_px
        self._angle, self._mirrored = np.radians(options.rotation_deg), options.mirrored

    def on_mirror(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """The grid of these pixels as (y, x) in pitches from the mirror's centre."""
        down = (rows[:, None] - self.centre[0]) / self.pitch_px
        right = (columns[None, :] - self.centre[1]) / self.pitch_px
        cos, sin = np.cos(self._angle), np.sin(self._angle)
        y, x = cos * down + sin * right, cos * right - sin * down
        return y, -x if self._mirrored else x

    def in_pixels(self, y: Array, x: Array) -> tuple[Array, Array]:
        """The rows and columns of these places on the mirror."""
        cos, sin, x = np.cos(self._angle), np.sin(self._angle), -x if self._mirrored else x
        down, right = cos * y - sin * x, sin * y + cos * x
        return self.centre[0] + self.pitch_px * down, self.centre[1] + self.pitch_px * right

    def pixels_on_mirror(self) -> tuple[Array, Array]:
        return self.on_mirror(*(np.arange(size, dtype=float) for size in self.shape))

    def bowl(self, radius: float) -> Array:
        """1 at the mirror's centre, falling smoothly to 0 at `radius` pitches."""
        distance = np.hypot(*self.pixels_on_mirror()) / radius
        bowl: Array = np.cos(np.pi / 2 * np.minimum(distance, 1)) ** 2
        return bowl
