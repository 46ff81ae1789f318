"""Zernike polynomials, made orthonormal on the sampled aperture."""

import math
import re

import numpy as np
from scipy.linalg import solve_triangular

import facesheet
from facesheet import Array
from facesheet_zernike._numbering import FIRST, NAMES, index_of, orders_named, orders_of
from facesheet_zernike._options import Options
from facesheet_zernike._polynomials import polynomials
from facesheet_zernike._transforms import AtPoints, Moments, Rows

_USUAL_MODES = 231  # through radial order 20
_USUAL_FRINGE_MODES = 256  # whole groups, which hold every mode through radial order 15
_PIXELS_A_MODE = 6
_LEAST_NOVELTY = 1e-11
_WORTH_MOMENTS = 5000  # pixels; fewer are quick enough by rows
_AGREEMENT = 1e-10  # of a map's RMS


class Zernike:
    names = tuple(NAMES)

    def __init__(self, options: Options, context: facesheet.Context) -> None:
        self.support, self._options = context.aperture, options
        pixels, first = int(self.support.sum()), FIRST[options.order]
        usual = _USUAL_FRINGE_MODES if options.order == "fringe" else _USUAL_MODES
        count = options.modes or min(usual, max(pixels // _PIXELS_A_MODE, min(pixels, 3)))
        too_many = facesheet.OptionError(
            f"an aperture of {pixels:,} pixels cannot tell {count:,} modes apart. "
            "Lower basis.modes, or make the window larger and round."
        )
        if count > pixels:
            raise too_many
        (rows, columns), degree = context.shape, orders_of(first + count - 1, options.order)[0]
        degree = 2 * math.isqrt(count) if options.order == "fringe" else degree
        size = 32.0 * rows * (degree + 1) * (count + columns)
        context.reserve(size, f"{count:,} modes on {pixels:,} pixels")
        while not self._orthonormalise(count):
            if options.modes or count <= 3:
                raise too_many
            count = int(0.8 * count)  # a narrow aperture, and no count was asked for
        self.labels = [str(index) for index in range(first, first + count)]

    def label_of(self, name: str) -> str | None:
        if number := re.fullmatch(r"[Zz] ?(\d{1,7})", name):
            name = f"{self._options.order} {number[1]}"
        orders = orders_named(name)
        return None if orders is None else str(index_of(*orders, self._options.order))

    def project(self, surface: Array) -> Array:
        return self._transform.project(surface)[self._places]

    def synthesize(self, coefficients: Array) -> Array:
        in_nolls_order = np.empty(len(self._places))
        in_nolls_order[self._places] = coefficients
        return self._transform.synthesize(in_nolls_order)

    def _orthonormalise(self, count: int) -> bool:
        """In Noll's order whatever the numbering, so that a name means one shape on any pupil."""
        order, shape = self._options.order, self.support.shape
        numbered = [orders_of(FIRST[order] + place, order) for place in range(count)]
        by_noll = np.argsort([index_of(n, m, "noll") for n, m in numbered])
        orders, self._places = [numbered[place] for place in by_noll], np.argsort(by_noll)
        points, centre = np.argwhere(self.support).T, (np.array(shape) - 1) / 2
        # The unit circle is the window's inscribed one, unless the aperture reaches beyond it.
        reach = float(np.hypot(*(points - centre[:, None])).max())
        radius = min(shape) / 2 if reach <= min(shape) / 2 else reach + math.sqrt(0.5)

        def raw(rows: Array, columns: Array) -> Array:
            y, x = rows - centre[0], columns - centre[1]
            angle = np.arctan2(y, x) - math.radians(self._options.rotation_deg)
            angle = math.pi - angle if self._options.mirrored else angle
            return polynomials(orders, np.hypot(y, x) / radius, angle)

        degree = orders[-1][0]
        self._transform: Rows | Moments = (exact := Rows(raw, degree, self.support))
        if exact.triangle.diagonal().min() < _LEAST_NOVELTY:
            return False
        if self.support.sum() >= _WORTH_MOMENTS:
            self._hasten(exact.triangle, raw, degree)
        return True

    def _hasten(self, triangle: Array, raw: AtPoints, degree: int) -> None:
        """Go over to moments, in the fewest bands that give the exact numbers."""
        probe = 1 + np.random.default_rng(0).standard_normal(self.support.shape)
        expected = self._transform.project(probe)
        # Where the polynomials are nearly alike, rounding leaves the modes themselves no surer.
        tolerance = max(_AGREEMENT, min(1e-16 * float(np.linalg.cond(triangle)), 1e-7))

        def modes_at(rows: Array, columns: Array) -> Array:
            return np.asarray(solve_triangular(triangle, raw(rows, columns), trans="T"))

        for bands in (1, 3, 6, 9, 12, 24):
            if bands * degree > len(self.support):  # they would be no quicker
                return
            moments = Moments(modes_at, degree, self.support, bands)
            if np.abs(moments.project(probe) - expected).max() < tolerance:
                self._transform = moments
                return
