"""Two ways between a map and its coefficients: by stored modes, and by the map's moments."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from facesheet import Array, Mask


class Stored:
    """Reads every mode at every pixel, and so is exact at any order."""

    def __init__(self, modes: Array, support: Mask) -> None:
        self._modes, self._support = modes, support

    def project(self, surface: Array) -> Array:
        coefficients: Array = self._modes @ surface[self._support] / self._modes.shape[1]
        return coefficients

    def synthesize(self, coefficients: Array) -> Array:
        surface = np.zeros(self._support.shape)
        surface[self._support] = coefficients @ self._modes
        return surface


class Moments:
    """The modes are polynomials in x and y, so a map's moments take two thin products.

    Chebyshev's polynomials need a rectangle. In its corners, off the pupil, a mode of high order
    is huge, and rounding grows with it. So each band of rows has a rectangle of its own.
    """

    def __init__(
        self, modes_at: Callable[[Array, Array], Array], degree: int, support: Mask, bands: int
    ) -> None:
        """`modes_at(rows, columns)` gives the modes at any points, one a row."""
        self._shape, self._pixels = support.shape, int(support.sum())
        self._kept = np.flatnonzero(np.add.outer(*[np.arange(degree + 1)] * 2) <= degree)
        nodes = chebpts1(degree + 1)
        to_series = np.linalg.inv(chebvander(nodes, degree))
        lit = np.flatnonzero(support.any(axis=1))
        # Equal steps of angle round a circle make the bands thin where its edge is flat.
        shares = (1 - np.cos(np.linspace(0, np.pi, bands + 1))) / 2
        edges = np.unique(np.rint(lit[0] + shares * (lit[-1] + 1 - lit[0])).astype(int))
        self._bands, series = [], []
        for top, bottom in pairwise(edges):
            if not (columns := np.flatnonzero(support[top:bottom].any(axis=0))).size:
                continue
            region = slice(top, bottom), slice(columns[0], columns[-1] + 1)
            sizes = support[region].shape
            down, across = (chebvander((2 * np.arange(n) + 1) / n - 1, degree) for n in sizes)
            self._bands.append((region, support[region].astype(float), down, across.copy()))
            y, x = (s.start - 0.5 + n * (nodes + 1) / 2 for s, n in zip(region, sizes, strict=True))
            values = modes_at(y.repeat(len(x)), np.tile(x, len(y))).reshape(-1, len(y), len(x))
            series.append(
                (to_series @ values @ to_series.T).reshape(len(values), -1)[:, self._kept]
            )
        self._series, self._side = np.hstack(series), degree + 1

    def project(self, surface: Array) -> Array:
        moments = [
            (down.T @ (surface[region] * lit) @ across).take(self._kept)
            for region, lit, down, across in self._bands
        ]
        coefficients: Array = self._series @ np.concatenate(moments) / self._pixels
        return coefficients

    def synthesize(self, coefficients: Array) -> Array:
        surface, square = np.zeros(self._shape), np.zeros((self._side, self._side))
        series = (coefficients @ self._series).reshape(len(self._bands), -1)
        for (region, lit, down, across), terms in zip(self._bands, series, strict=True):
            square.flat[self._kept] = terms
            np.multiply(down @ (square @ across.T), lit, out=surface[region])
        return surface
