"""From a sensor's signal to coefficients and errors, with no map in between."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from facesheet._contract.signal import Signal, SurfaceMap
from facesheet._contract.types import Array, Indices, Mask
from facesheet._flow.projection import Projection
from facesheet._flow.window import Window

# Drawing, projecting and scoring a map costs about so many products a pixel.
_PRODUCTS_A_PIXEL = 20
_PRODUCTS_A_FITTED_VALUE = 300  # and the sensor's fit, which would then come before the command
# A larger share of the window is no passing hole, and is filled as on any map.
_BRIDGED = 0.05
# A larger matrix costs what reading it costs, so it is halved. That errs by a millionth.
_CACHED = 1 << 16
_MOST_PIXELS = 1 << 21  # the window's sparse rows take some hundred bytes a pixel


def is_worthwhile(signal: Signal, projection: Projection) -> bool:
    pixels, values = projection.valid.size, len(signal.values)
    fit = 0 if signal.map.fit is None else _PRODUCTS_A_FITTED_VALUE * values
    return pixels <= _MOST_PIXELS and projection.modes * values <= _PRODUCTS_A_PIXEL * pixels + fit


class Shortcut:
    """For one matrix and one projection. Call `aim` with each target."""

    def __init__(
        self, map: SurfaceMap, window: Window, projection: Projection, inner: tuple[slice, ...]
    ) -> None:
        self._first, self.projection, self._window = map, projection, window
        pixels = np.arange(math.prod(window.frame_shape)).reshape(window.frame_shape)
        matrix = map.matrix.tocsr() if sparse.issparse(map.matrix) else map.matrix
        self._rows = sparse.csr_array(matrix[pixels[window.region].ravel()])
        self._reference = np.zeros(window.shape) if window.reference is None else window.reference
        fold = self._folded()
        if map.fit is not None:
            fold = map.fit.rmatmat(fold.T).T
        self._fold = np.ascontiguousarray(fold, np.float32 if fold.size > _CACHED else float)
        self._offset = projection.coefficients(np.nan_to_num(self._reference))
        middle = np.zeros(window.shape, bool)
        middle[inner] = True
        free = projection.free.maps.reshape(-1, middle.size)
        self._regions = [
            _Region(self._rows, free, counted.ravel())
            for counted in (projection.valid, projection.valid & middle)
        ]
        self._unreferred = not np.isfinite(self._reference[projection.valid]).all()
        self._bridged = np.diff(self._rows.indptr) > 0
        self._holes: WeakKeyDictionary[SurfaceMap, Holes | None] = WeakKeyDictionary()

    def serves(self, map: SurfaceMap) -> bool:
        return map.matrix is self._first.matrix and map.fit is self._first.fit

    def aim(self, target: Array) -> None:
        for region in self._regions:
            region.aim(np.nan_to_num(target + self._reference).ravel())

    def holes(self, map: SurfaceMap) -> Holes | None:
        """None if a frame with this map cannot take the shortcut."""
        try:
            return self._holes[map]
        except KeyError:
            pixels = np.flatnonzero(self.projection.valid & ~map.valid[self._window.region])
            few = pixels.size <= _BRIDGED * self.projection.pixels
            usable = few and not self._unreferred and self._bridged[pixels].all()
            self._holes[map] = Holes(pixels, self._rows, self._regions) if usable else None
            return self._holes[map]

    def coefficients(self, values: Array) -> Array:
        coefficients: Array = self._fold.dot(values.astype(self._fold.dtype)) - self._offset
        return coefficients

    def errors_nm(self, values: Array, holes: Holes) -> tuple[float, float]:
        """The RMS error, and that of the inner region."""
        weights = self._first._weights(values)
        heights = holes.rows @ weights if holes.pixels.size else weights[:0]
        whole, inner = (
            region.rms_nm(weights, holes.pixels, heights, *rest)
            for region, rest in zip(self._regions, holes.rests, strict=True)
        )
        return whole, inner

    def _folded(self) -> Array:
        """Coefficients × values. Modes are orthonormal, so each row is a mode taken backward."""
        projection, count = self.projection, self._rows.shape[1]

        def seen(values: Array) -> Array:
            return projection.coefficients((self._rows @ values).reshape(self._window.shape))

        if projection.modes < count:
            back = self._rows.T.tocsr()
            fold = np.array([back @ weights.ravel() for weights in projection.weights()])
            fold = np.ascontiguousarray(projection.counted(fold))
            probe = np.random.default_rng(0).standard_normal(count)
            if np.allclose(fold @ probe, slow := seen(probe), atol=1e-6 * np.abs(slow).max()):
                return fold
        return np.array([seen(column) for column in np.eye(count)]).T.copy()


def draw(signal: Signal, window: Window) -> Array:
    """The window's map, for whoever looks."""
    surface = (signal.map.matrix @ signal.map._weights(signal.values)).reshape(window.frame_shape)
    return window.crop(np.where(signal.map.valid, surface, np.nan))


class Holes:
    """The pixels that one map lacks. What only the score needs waits until the command has gone."""

    def __init__(self, pixels: Indices, rows: Any, regions: list[_Region]) -> None:
        self.pixels, self._all_rows, self._regions = pixels, rows, regions

    @cached_property
    def rows(self) -> Any:
        return self._all_rows[self.pixels]

    @cached_property
    def rests(self) -> list[tuple[Array, int]]:
        return [region.without(self.pixels) for region in self._regions]


class _Region:
    """The squared error over some pixels, less its free shapes, as a quadratic form."""

    def __init__(self, rows: Any, free: Array, counted: Mask) -> None:
        self._rows, self._counted, self._free = rows, counted, free * counted
        inside = rows[np.flatnonzero(counted)]
        gram = inside.T @ inside  # one triangle gives the same form at half the cost
        self._gram = sparse.csr_array(sparse.triu(gram) + sparse.triu(gram, 1))
        self._overlaps = np.ascontiguousarray((rows.T @ self._free.T).T)
        self._free_gram, self._pixels = self._free @ self._free.T, inside.shape[0]

    def aim(self, wanted: Array) -> None:
        self._wanted = wanted * self._counted
        self._pull = 2 * (self._rows.T @ self._wanted)
        self._size, self._wanted_overlaps = self._wanted @ self._wanted, self._free @ self._wanted

    def without(self, holes: Indices) -> tuple[Array, int]:
        """Of the pixels that remain: the free shapes' inverse Gram matrix, and the count."""
        gram = self._free_gram - self._free[:, holes] @ self._free[:, holes].T
        inverse = np.linalg.pinv(gram, 1e-12, hermitian=True) if gram.size else gram
        return np.asarray(inverse, float), int(self._pixels - self._counted[holes].sum())

    def rms_nm(
        self, weights: Array, holes: Indices, heights: Array, inverse: Array, pixels: int
    ) -> float:
        squares = weights.dot(self._gram @ weights - self._pull) + self._size
        overlaps = self._overlaps.dot(weights) - self._wanted_overlaps
        if holes.size:
            errors = heights * self._counted[holes] - self._wanted[holes]
            squares -= errors @ errors
            overlaps -= self._free[:, holes] @ errors
        squares -= overlaps.dot(inverse.dot(overlaps))
        return 1e3 * math.sqrt(max(squares, 0.0) / pixels) if pixels else math.nan
