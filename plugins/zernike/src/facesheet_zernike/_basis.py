"""Zernike polynomials, made orthonormal on the sampled aperture in Noll's order."""

import math

import numpy as np
from scipy.linalg import qr

import facesheet
from facesheet import Array
from facesheet_zernike._polynomials import polynomials

_USUAL_MODES = 231  # through radial order 20
_PIXELS_A_MODE = 6


class Zernike:
    def __init__(self, modes: int | None, context: facesheet.Context) -> None:
        self.support = context.aperture
        pixels = int(self.support.sum())
        count = modes or min(_USUAL_MODES, max(pixels // _PIXELS_A_MODE, min(pixels, 3)))
        too_many = facesheet.OptionError(
            f"an aperture of {pixels:,} pixels cannot tell {count:,} modes apart. "
            "Lower basis.modes, or make the window larger and round."
        )
        if count > pixels:
            raise too_many
        context.reserve(12.0 * count * pixels, f"{count:,} modes on {pixels:,} pixels")
        y, x = (np.argwhere(self.support) - (np.array(context.shape) - 1) / 2).T
        distance = np.hypot(y, x)
        # The unit circle is the window's inscribed one, unless the aperture reaches beyond it.
        radius = min(context.shape) / 2
        if distance.max() > radius:
            radius = math.hypot(*context.shape) / 2
        raw = polynomials(count, distance / radius, np.arctan2(y, x))
        columns, triangle = qr(raw.T, mode="economic", overwrite_a=True, check_finite=False)
        novelty = triangle.diagonal() / math.sqrt(pixels)
        if np.abs(novelty).min() < 1e-11:
            raise too_many
        columns *= np.sign(novelty) * math.sqrt(pixels)
        self._modes: Array = columns.T
        self.labels = [str(index) for index in range(1, count + 1)]

    def project(self, surface: Array) -> Array:
        coefficients: Array = self._modes @ surface[self.support] / self._modes.shape[1]
        return coefficients

    def synthesize(self, coefficients: Array) -> Array:
        surface = np.zeros(self.support.shape)
        surface[self.support] = coefficients @ self._modes
        return surface
