"""Least squares from the lenslets' rises to the splines' weights, when some spots are lost."""

from __future__ import annotations

import functools

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from facesheet import Array, Mask
from facesheet_shack_hartmann._points import Indices

_MOST_LOST = 48  # beyond so many, a new factor is cheaper than working round them


class _Factor:
    """The fit to some lenslets. Each has two rows of `design`."""

    def __init__(self, design: sparse.csr_matrix, penalty: sparse.csr_matrix, used: Mask) -> None:
        self.used = used
        self._design = sparse.csr_matrix(sparse.diags(np.repeat(used, 2).astype(float)) @ design)
        self._design.eliminate_zeros()
        self._gather = self._design.T.tocsr()
        normal = sparse.tril(self._gather @ self._design + penalty, format="coo")
        bands = np.zeros((int((normal.row - normal.col).max()) + 1, normal.shape[0]), order="F")
        bands[normal.row - normal.col, normal.col] = normal.data
        self._bands = linalg.cholesky_banded(bands, True, lower=True, check_finite=False)
        self._pull = functools.lru_cache(4 * _MOST_LOST)(self._new_pull)
        self._filler = functools.lru_cache(8)(self._new_filler)

    def weights(self, rises: Array) -> Array:
        return self._solve(self._gather @ rises)

    def transposed(self, weights: Array) -> Array:
        return np.asarray(self._design @ self._solve(weights))

    def fill(self, rises: Array, lost: Indices) -> None:
        """Give these lenslets, whose rises are 0, the rises that leave the others' fit as it is."""
        rows, inverse, pulls = self._filler(tuple(lost.tolist()))
        rises[rows] = inverse @ (pulls @ rises)

    def _new_filler(self, lost: tuple[int, ...]) -> tuple[Indices, Array, Array]:
        rows = (2 * np.array(lost)[:, None] + np.arange(2)).ravel()
        pulls = np.concatenate([self._pull(lenslet) for lenslet in lost])
        return rows, np.linalg.inv(np.eye(len(rows)) - pulls[:, rows]), pulls

    def _new_pull(self, lenslet: int) -> Array:
        """How the fitted rises at this lenslet follow all the measured ones."""
        return self.transposed(self._design[2 * lenslet : 2 * lenslet + 2].toarray().T).T

    def _solve(self, right: Array) -> Array:
        solution: Array = lapack.dpbtrs(self._bands, right, 1)[0]
        return solution


class Fit:
    """One fit serves every frame, since a lost spot is given the rise that the others foretell."""

    def __init__(self, design: sparse.csr_matrix, penalty: sparse.csr_matrix) -> None:
        self._design, self._penalty = design, penalty
        self._whole = self._part = _Factor(design, penalty, np.ones(design.shape[0] // 2, bool))
        self.weights, self.transposed = self._whole.weights, self._whole.transposed

    def completed(self, rises: Array, found: Mask) -> Array:
        if np.count_nonzero(found) == len(found):
            return rises
        rises = np.where(np.repeat(found, 2), rises, 0.0)
        factor = self._factor_for(found)
        if (lost := np.flatnonzero(factor.used > found)).size:
            factor.fill(rises, lost)
        if factor is self._whole:
            return rises
        return np.where(np.repeat(factor.used, 2), rises, self._design @ factor.weights(rises))

    def _factor_for(self, found: Mask) -> _Factor:
        if np.count_nonzero(~found) <= _MOST_LOST:
            return self._whole
        used = self._part.used | found  # so that a spot which comes and goes stays in
        if np.count_nonzero(used > found) > _MOST_LOST:
            used = found.copy()
        if not np.array_equal(used, self._part.used):
            self._part = _Factor(self._design, self._penalty, used)
        return self._part
