"""The room: what moves the surface, or the sensor's view of it, with no command."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.special import j1

from facesheet import Array
from facesheet_sim._field import Field
from facesheet_sim._options import RoomOptions

_SCREEN_APERTURES = 3  # the air repeats after so many of the mirror's widths


class Room:
    """Each cause has random numbers of its own, so that it is the same with or without the rest."""

    def __init__(self, field: Field, radius: float, seed: int) -> None:
        self.options = RoomOptions()
        self._shake, self._wander, self._blink, self._jitter, breeze, once = (
            np.random.Generator(np.random.SFC64([seed, 0x60, cause])) for cause in range(6)
        )
        # In radii of the aperture, over which 2y and 2x have unit RMS.
        self._y, self._x = (
            (np.arange(size) - centre) / (radius * field.pitch_px)
            for size, centre in zip(field.shape, field.centre, strict=True)
        )
        self._air = _Air(self._y, self._x, radius, breeze)
        self._hum_axis, self._drift_shape = (_unit(once.standard_normal(n)) for n in (2, 5))
        self._phase, self._drift_frames = once.uniform(0, 2 * np.pi), 0
        self._low_orders = np.zeros(6)  # piston, two tilts, defocus and two astigmatisms, in µm
        self._offset_px = np.zeros(2)

    def advance(self, frame: int) -> None:
        options, nm = self.options, np.zeros(6)
        if options.vibration_nm:
            nm[:3] = options.vibration_nm / math.sqrt(3) * self._shake.standard_normal(3)
        if options.hum_nm and frame > options.hum_after_frames:
            self._phase += 2 * np.pi / options.hum_period_frames
            self._phase += self._wander.normal(0, math.sqrt(2 / options.hum_memory_frames))
            nm[1:3] += options.hum_nm * math.sqrt(2) * math.sin(self._phase) * self._hum_axis
        if options.drift_nm_per_frame:
            self._drift_frames += 1
            travel = options.drift_frames * math.sin(self._drift_frames / options.drift_frames)
            nm[1:] += options.drift_nm_per_frame * travel * self._drift_shape
        self._low_orders = 1e-3 * nm
        if options.air_nm:
            self._air.advance(options.air_memory_frames, options.wind_pitches)
        self._offset_px = options.pupil_jitter_px * self._jitter.standard_normal(2)

    def disturb(self, surface: Array) -> Array:
        if self._offset_px.any():
            surface = ndimage.shift(surface, self._offset_px, order=1, mode="nearest")
        if self._low_orders.any():
            piston, down, right, focus, plus, cross = self._low_orders
            focus, plus, cross = math.sqrt(3) * focus, math.sqrt(6) * plus, math.sqrt(6) * cross
            y, x = self._y[:, None], self._x
            surface = surface + (piston - focus + y * (2 * down + (2 * focus - plus) * y))
            surface += x * (2 * right + (2 * focus + plus) * x)
            if cross:
                surface += 2 * cross * y * x
        if self.options.air_nm:
            surface = surface + self._air.render(1e-3 * self.options.air_nm)
        return surface

    def flicker(self, surface: Array) -> Array:
        if not self.options.flicker:
            return surface
        return surface * self._blink.normal(1, self.options.flicker)


class _Air:
    """Kolmogorov ripples down to two pitches, which the wind carries along while they fade."""

    def __init__(self, y: Array, x: Array, radius: float, random: np.random.Generator) -> None:
        self._random, self._radius = random, radius
        most = max(math.ceil(_SCREEN_APERTURES * radius), 8)
        # In radians for each radius of the aperture. Half of the plane is enough.
        waves = np.pi / _SCREEN_APERTURES * np.arange(-most, most + 1)
        self._down, self._right = waves[:, None], waves[most:]
        wave = np.hypot(self._down, self._right)
        wave[most, 0] = np.inf
        self._size = wave ** (-11 / 6)
        self._size[:, 0] /= math.sqrt(2)  # this column holds each ripple twice
        wave[most, 0] = 1.0
        self._piston = 2 * j1(wave) / wave
        self._size /= math.sqrt(np.sum(self._size**2 * (1 - self._piston**2)))
        self._rows = np.exp(1j * np.outer(y, self._down))
        self._columns = np.exp(-1j * np.outer(x, self._right)).view(float).T
        self._ripples = self._fresh()

    def advance(self, memory_frames: float, wind_pitches: tuple[float, float]) -> None:
        kept, (down, right) = math.exp(-1 / memory_frames), np.divide(wind_pitches, self._radius)
        self._ripples *= kept * np.exp(-1j * down * self._down) * np.exp(-1j * right * self._right)
        self._ripples += math.sqrt(1 - kept**2) * self._fresh()

    def render(self, rms_um: float) -> Array:
        ripples = rms_um * self._ripples
        heights: Array = (self._rows @ ripples).view(float) @ self._columns
        heights -= np.sum(ripples.real * self._piston)
        return heights

    def _fresh(self) -> NDArray[np.complex128]:
        pairs = self._random.standard_normal((*self._size.shape, 2))
        return np.asarray(self._size * pairs.view(complex)[..., 0])


def _unit(vector: Array) -> Array:
    return vector / math.hypot(*vector)
