"""Two ways between a map and its coefficients. Both use that every mode is a polynomial."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.linalg import qr

from facesheet import Array, Mask

AtPoints = Callable[[Array, Array], Array]
"""Gives functions at any rows and columns, one function a row."""


class Rows:
    """Makes polynomials orthonormal on the support, in their order. It is exact at any degree.

    Along one row of pixels they all lie in the span of that row's own few orthonormal
    polynomials. So only their weights on those are stored, and not their values at each pixel.
    """

    def __init__(self, polynomials: AtPoints, degree: int, support: Mask) -> None:
        self._support, self._rows = support, np.flatnonzero(support.any(axis=1))
        lit, self._pixels = support[self._rows, :, None], int(support.sum())
        first, last = lit.argmax(axis=1), lit.shape[1] - 1 - lit[:, ::-1].argmax(axis=1)
        middle, half = (first + last) / 2, np.maximum((last - first) / 2, 0.5)
        along = np.clip((np.arange(lit.shape[1]) - middle) / half, -1, 1)
        spans, from_series = np.linalg.qr(chebvander(along, degree) * lit)
        self._spans = spans * lit
        nodes, to_series = _interpolation(degree)
        values = polynomials(
            self._rows.repeat(degree + 1).astype(float), (middle + half * nodes).ravel()
        )
        weights = from_series @ to_series @ values.T.reshape(len(lit), degree + 1, -1)
        self._modes, triangle = qr(weights.reshape(-1, len(values)), mode="economic")
        scale = np.copysign(self._pixels**0.5, triangle.diagonal())
        self._modes *= scale
        self.triangle: Array = triangle / scale[:, None]
        """Each polynomial's coefficients, one a column."""

    def project(self, surface: Array) -> Array:
        weights = surface[self._rows, None, :] @ self._spans
        coefficients: Array = weights.ravel() @ self._modes / self._pixels
        return coefficients

    def synthesize(self, coefficients: Array) -> Array:
        surface = np.zeros(self._support.shape)
        weights = (self._modes @ coefficients).reshape(len(self._rows), -1, 1)
        surface[self._rows] = (self._spans @ weights)[..., 0]
        return surface


class Moments:
    """Quicker on a large window: a map's moments in x and y take two thin products.

    Chebyshev's polynomials need a rectangle. In its corners, off the pupil, a mode of high order
    is huge, and rounding grows with it. So each band of rows has a rectangle of its own.
    """

    def __init__(self, modes_at: AtPoints, degree: int, support: Mask, bands: int) -> None:
        self._shape, self._pixels = support.shape, int(support.sum())
        self._kept = np.flatnonzero(np.add.outer(*[np.arange(degree + 1)] * 2) <= degree)
        nodes, to_series = _interpolation(degree)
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


def _interpolation(degree: int) -> tuple[Array, Array]:
    """Chebyshev's nodes in −1 to 1, and the matrix from values there to his series."""
    nodes = chebpts1(degree + 1)
    return nodes, np.linalg.inv(chebvander(nodes, degree)).astype(float)
