"""From a sensor's signal to coefficients and errors, with no map in between."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from facesheet._contract.signal import Signal, SurfaceMap
from facesheet._contract.types import Array, Mask
from facesheet._flow.projection import Projection
from facesheet._flow.window import Window

# Drawing, projecting and scoring a map costs about so many products a pixel.
_PRODUCTS_A_PIXEL = 20
# A larger share of the window is no passing hole, and is filled as on any map.
_BRIDGED = 0.05
# A larger matrix costs what reading it costs, so it is halved. That errs by a millionth.
_CACHED = 1 << 16
_MOST_PIXELS = 1 << 21  # the window's sparse rows take some hundred bytes a pixel


def is_worthwhile(signal: Signal, projection: Projection) -> bool:
    pixels, products = projection.valid.size, projection.modes * len(signal.values)
    return pixels <= _MOST_PIXELS and products <= _PRODUCTS_A_PIXEL * pixels


class Shortcut:
    """For one matrix and one projection. Call `aim` with each target, and `see` with each map."""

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
        self._map: SurfaceMap | None = None
        self._bridges = False

    def serves(self, map: SurfaceMap) -> bool:
        return map.matrix is self._first.matrix and map.fit is self._first.fit

    def aim(self, target: Array) -> None:
        for region in self._regions:
            region.aim(np.nan_to_num(target + self._reference).ravel())

    def see(self, map: SurfaceMap) -> bool:
        """Whether a frame with this map's holes can take the shortcut."""
        if map is not self._map:
            known = map.valid[self._window.region] & np.isfinite(self._reference)
            holes = np.flatnonzero(self.projection.valid & ~known)
            self._map = map
            self._bridges = holes.size <= _BRIDGED * self.projection.pixels and bool(
                np.diff(self._rows.indptr)[holes].all()
                and np.isfinite(self._reference.flat[holes]).all()
            )
            for region in self._regions if self._bridges else ():
                region.leave_out(holes)
        return self._bridges

    def coefficients(self, values: Array) -> Array:
        coefficients: Array = self._fold @ values.astype(self._fold.dtype) - self._offset
        return coefficients

    def errors_nm(self, values: Array) -> tuple[float, float]:
        """The RMS error, and that of the inner region."""
        (whole, inner), weights = self._regions, self._first._weights(values)
        return whole.rms_nm(weights), inner.rms_nm(weights)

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


class _Region:
    """The squared error over some pixels, less its free shapes, as a quadratic form."""

    def __init__(self, rows: Any, free: Array, counted: Mask) -> None:
        self._rows, self._counted, self._free = rows, counted, free * counted
        inside = rows[np.flatnonzero(counted)]
        self._gram = sparse.csr_array(inside.T @ inside)
        self._overlaps = (rows.T @ self._free.T).T
        self._free_gram = self._free @ self._free.T

    def aim(self, wanted: Array) -> None:
        self._wanted = wanted * self._counted
        self._pull = 2 * (self._rows.T @ self._wanted)
        self._size, self._wanted_overlaps = self._wanted @ self._wanted, self._free @ self._wanted

    def leave_out(self, holes: Any) -> None:
        self._holes = holes[self._counted[holes]]
        self._hole_rows, self._hole_free = self._rows[self._holes], self._free[:, self._holes]
        gram = self._free_gram - self._hole_free @ self._hole_free.T
        self._inverse = np.linalg.pinv(gram, 1e-12, hermitian=True) if gram.size else gram
        self._pixels = np.count_nonzero(self._counted) - self._holes.size

    def rms_nm(self, values: Array) -> float:
        squares = values @ (self._gram @ values - self._pull) + self._size
        overlaps = self._overlaps @ values - self._wanted_overlaps
        if self._holes.size:
            errors = self._hole_rows @ values - self._wanted[self._holes]
            squares -= errors @ errors
            overlaps -= self._hole_free @ errors
        squares -= overlaps @ self._inverse @ overlaps
        return 1e3 * math.sqrt(max(squares, 0.0) / self._pixels) if self._pixels else math.nan
