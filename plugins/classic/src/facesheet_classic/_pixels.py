"""`pixels`: one mode for each pixel of the aperture."""

import math

import attrs
import numpy as np

import facesheet
from facesheet import Array


@attrs.frozen
class Options:
    pass


class Pixels:
    def __init__(self, options: Options, context: facesheet.Context) -> None:
        self.support = context.aperture
        self.labels = [f"{row},{column}" for row, column in np.argwhere(self.support).tolist()]
        self._height = math.sqrt(len(self.labels))  # of a mode with unit RMS

    def project(self, surface: Array) -> Array:
        return surface[self.support] / self._height

    def synthesize(self, coefficients: Array) -> Array:
        surface = np.zeros(self.support.shape)
        surface[self.support] = self._height * np.asarray(coefficients)
        return surface
