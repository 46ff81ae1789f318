"""`polar-walsh`: products of Walsh functions of the squared radius and of the angle."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet import Array
from facesheet_walsh._functions import blocks_for, labels_by_columns, walsh_rows

_AT_LEAST_ONE = attrs.validators.optional(attrs.validators.ge(1))
_SECTORS_A_RING = 4  # keeps the outer cells about square
_USUAL_RINGS = 32


@attrs.frozen
class Options:
    modes: int | None = attrs.field(default=None, validator=_AT_LEAST_ONE)
    angular_modes: int | None = attrs.field(default=None, validator=_AT_LEAST_ONE)


class PolarWalsh:
    """Cells hold equal numbers of pixels, to within one; weights make up for that one."""

    def __init__(self, options: Options, context: facesheet.Context) -> None:
        self.support = context.aperture
        pixels = int(self.support.sum())
        if self.support.all():
            raise facesheet.OptionError(
                'it needs a round aperture. Set window.aperture = "circle", or use "walsh".'
            )
        fitting = blocks_for(math.isqrt(pixels // (4 * _SECTORS_A_RING)) + 1) // 2
        radial = options.modes or min(_USUAL_RINGS, max(fitting, 1))
        angular = options.angular_modes or _SECTORS_A_RING * radial
        rings, sectors = blocks_for(radial), blocks_for(angular)
        if rings * sectors > pixels:
            raise facesheet.OptionError(
                f"{radial} radial and {angular} angular modes need {rings * sectors:,} cells, and "
                f"the aperture has {pixels:,} pixels. Lower basis.modes or basis.angular_modes."
            )
        self.labels = labels_by_columns(radial, angular, context)
        context.reserve(8.0 * (radial * rings + angular * sectors), "the Walsh functions")
        self._radial, self._angular = walsh_rows(radial), walsh_rows(angular)
        self._cell = _cells(self.support, rings, sectors)
        counts = np.bincount(self._cell)
        self._weight = 1 / np.sqrt(counts * pixels)
        # A rotation takes the first pattern onto a truly flat piston, and keeps all orthonormal.
        axis = np.sqrt(counts / pixels) + 1 / math.sqrt(len(counts))
        self._axis = axis / np.linalg.norm(axis)
        self._pixels = pixels

    def project(self, surface: Array) -> Array:
        cells = self._turned(np.bincount(self._cell, surface[self.support]) * self._weight, 1)
        grid = cells.reshape(self._radial.shape[1], -1)
        coefficients: Array = (self._angular @ (self._radial @ grid).T).ravel()
        return coefficients / math.sqrt(cells.size)

    def synthesize(self, coefficients: Array) -> Array:
        grid = np.reshape(coefficients, (len(self._angular), -1)).T
        cells = (self._radial.T @ grid @ self._angular).ravel()
        heights = self._turned(cells, -1) * self._weight * self._pixels / math.sqrt(cells.size)
        surface = np.zeros(self.support.shape)
        surface[self.support] = heights[self._cell]
        return surface

    def _turned(self, cells: Array, direction: int) -> Array:
        """The small rotation between the weighted and the plain flat pattern: two reflections."""
        flat = np.full(cells.size, 1 / math.sqrt(cells.size))
        for axis in (self._axis, flat)[::direction]:
            cells = cells - 2 * (axis @ cells) * axis
        return cells


def _cells(support: facesheet.Mask, rings: int, sectors: int) -> NDArray[np.intp]:
    """Each pixel's cell: rings outward, and sectors from +x toward +y."""
    y, x = (np.argwhere(support) - (np.array(support.shape) - 1) / 2).T
    angle = np.arctan2(y, x) % (2 * np.pi)
    cell = np.empty(len(y), np.intp)
    for ring, members in enumerate(np.array_split(np.argsort(y * y + x * x, kind="stable"), rings)):
        around = members[np.argsort(angle[members], kind="stable")]
        cell[around] = ring * sectors + np.arange(len(around)) * sectors // len(around)
    return cell
