"""From slopes at the lenslets, on any grid, to a map of heights.

The surface is a cubic spline with about one knot for each lenslet, fitted by least squares.
"""

from __future__ import annotations

import functools

import attrs
import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import LinearOperator

from facesheet import Array, Mask, Signal, SurfaceMap
from facesheet_shack_hartmann._fit import Fit
from facesheet_shack_hartmann._points import Indices
from facesheet_shack_hartmann._reference import Reference

# The weight of third differences. It settles the patterns that slopes cannot show, and bridges
# lost spots, at no cost to tilt, focus or astigmatism.
_SMOOTHING = 3e-4
_RIDGE = 1e-11  # for piston
_NEGLIGIBLE = 1e-8  # the outermost tails of the splines, which would widen the fit's band
_KEPT_MAPS = 16


class _Axis:
    """Evenly spaced splines along the rows or the columns."""

    def __init__(self, lenslets: Array, spacing: float) -> None:
        self._lenslets, self._spacing = lenslets, spacing
        self.count = int(np.ptp(lenslets) / spacing) + 6
        self._first = (lenslets.min() + lenslets.max() - (self.count - 1) * spacing) / 2

    def at(self, pixels: Array) -> Array:
        offsets = (pixels[:, None] - self._first) / self._spacing - np.arange(self.count)
        return np.asarray(np.nan_to_num(_bump(3)(offsets)))

    def over_lenslets(self) -> tuple[Indices, Array, Array]:
        """The five splines under each lenslet, with their mean heights and slopes over it."""
        place = (self._lenslets - self._first) / self._spacing
        which = np.rint(place).astype(np.intp)[:, None] + np.arange(-2, 3)
        mean = _bump(4)  # a spline averaged over one spacing is that of the next degree
        offsets = place[:, None] - which
        return which, np.nan_to_num(mean(offsets)), np.nan_to_num(mean(offsets, 1))

    def differences(self, order: int) -> sparse.csr_matrix:
        return sparse.csr_matrix(np.diff(np.eye(self.count), order, axis=0))


def _bump(degree: int) -> BSpline:
    return BSpline.basis_element(np.arange(degree + 2) - (degree + 1) / 2, extrapolate=False)


@attrs.frozen(eq=False)
class _Splines:
    """The matrix from weights to pixels, which is too large to hold for a whole camera."""

    down: Array
    across: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.down) * len(self.across), self.down.shape[1] * self.across.shape[1]

    def __matmul__(self, weights: Array) -> Array:
        return (self.down @ weights.reshape(self.down.shape[1], -1) @ self.across.T).ravel()

    def __getitem__(self, pixels: Indices) -> sparse.csr_matrix:
        rows, columns = np.divmod(pixels, len(self.across))
        (top, bottom), (left, right) = ((line.min(), line.max() + 1) for line in (rows, columns))
        down, across = map(sparse.csr_matrix, (self.down[top:bottom], self.across[left:right]))
        return sparse.kron(down, across, "csr")[(rows - top) * (right - left) + columns - left]


class Integrator:
    """Each pixel of the map covers `binning` × `binning` of the camera's."""

    def __init__(self, reference: Reference, binning: int) -> None:
        spacing = reference.lattice.cell_width
        reference = reference.perfected()  # the optics' errors move spots, and not lenslets
        centres = reference.positions
        down, across = _Axis(centres.imag, spacing), _Axis(centres.real, spacing)
        rows, columns = (binning * (np.arange(n // binning) + 0.5) - 0.5 for n in reference.shape)
        self._splines = _Splines(down.at(rows), across.at(columns))
        self._owner = _owners(reference, rows, columns)
        self._covered = self._owner < len(centres)
        self._cells = ndimage.find_objects(self._owner + 1, len(centres))

        (row, y, dy), (column, x, dx) = down.over_lenslets(), across.over_lenslets()
        splines = row[:, None, :, None] * across.count + column[:, None, None, :]
        slopes = np.stack([y[:, :, None] * dx[:, None, :], dy[:, :, None] * x[:, None, :]], axis=1)
        slopes[np.abs(slopes) < _NEGLIGIBLE] = 0.0
        design = sparse.csr_matrix(
            (slopes.ravel(), splines.repeat(2, axis=1).ravel(), 25 * np.arange(2 * len(row) + 1)),
            (2 * len(row), down.count * across.count),
        )
        penalty = _RIDGE * sparse.identity(design.shape[1])
        for order, weight in enumerate((1, 3, 3, 1)):
            third = sparse.kron(down.differences(order), across.differences(3 - order), "csr")
            penalty += _SMOOTHING * weight * (third.T @ third)
        fit = self._fit = Fit(design / spacing, penalty / spacing**2)
        self._weights = LinearOperator(
            design.shape[::-1], fit.weights, fit.transposed, dtype=float, rmatmat=fit.transposed
        )
        self._map = functools.lru_cache(_KEPT_MAPS)(self._new_map)
        self._mean = functools.lru_cache(_KEPT_MAPS)(self._new_mean)

    def signal(self, slopes: Array, found: Mask) -> Signal:
        """`slopes` holds each lenslet's rise per column, then per row."""
        return Signal(self._fit.completed(slopes, found), self._map(found.tobytes()))

    def surface(self, slopes: Array, found: Mask, region: tuple[slice, slice]) -> Array:
        """A part of the heights, whose mean over the whole is zero."""
        weights = self._fit.weights(self._fit.completed(slopes, found))
        weights -= self._mean(found.tobytes()) @ weights  # the splines sum to 1
        part = _Splines(self._splines.down[region[0]], self._splines.across[region[1]])
        valid = self._map(found.tobytes()).valid[region]
        return np.where(valid, (part @ weights).reshape(valid.shape), np.nan)

    def _new_mean(self, found: bytes) -> Array:
        """Each spline's mean over the valid pixels."""
        valid, splines = self._map(found).valid, self._splines
        sums: Array = (splines.down.T @ valid.astype(float) @ splines.across).ravel()
        return sums / max(int(np.count_nonzero(valid)), 1)

    def _new_map(self, found: bytes) -> SurfaceMap:
        valid = self._covered.copy()
        for lenslet in np.flatnonzero(~np.frombuffer(found, bool)).tolist():
            if (cell := self._cells[lenslet]) is not None:
                valid[cell] &= self._owner[cell] != lenslet
        return SurfaceMap(self._splines, valid, self._weights)


def _owners(reference: Reference, rows: Array, columns: Array) -> Indices:
    """For each pixel of the map, the lenslet that covers it; one past the last where none does."""
    centres, lattice = reference.positions, reference.lattice
    number = np.full(reference.shape, -1)
    row, column = np.rint([centres.imag, centres.real]).astype(np.intp)
    row, column = row.clip(0, len(number) - 1), column.clip(0, number.shape[1] - 1)
    number[row, column] = np.arange(len(centres))
    nearest = ndimage.distance_transform_edt(number < 0, None, False, True)
    grid = np.ix_(rows.astype(np.intp), columns.astype(np.intp))
    owner = number[nearest[0][grid], nearest[1][grid]]
    offset = (columns + 1j * rows[:, None] - centres[owner]) / lattice.step
    sides = np.exp(1j * np.pi * (np.arange(3) / 3 if lattice.hexagonal else np.arange(2) / 2))
    # Centres were rounded to pixels, so cells are widened until no cracks open between them.
    edge = 0.5 + 1.5 / lattice.pitch
    outside = np.any([np.abs((offset * side).real) > edge for side in sides], axis=0)
    return np.where(outside, len(centres), owner)
