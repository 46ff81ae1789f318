"""Poisson's equation on a rectangle with free edges.

A cosine transform along the rows leaves one tridiagonal system for each column. Eliminating those,
all at once, is quicker than a second transform, and can pass over the rows that nobody wants.
"""

import numpy as np
from scipy import fft

from facesheet import Array
from facesheet_paw._subimage import Image, Shape


class Poisson:
    """Gives the `rows` of a map whose Laplacian is minus the source. Its mean there is zero."""

    def __init__(self, shape: Shape, rows: slice = slice(None)) -> None:
        self.shape = height, width = shape
        self._top, self._bottom, _ = top, bottom, _ = rows.indices(height)
        # Sines, because 2 − 2 cos x loses its digits at the low orders that matter most.
        eigenvalues = 4 * np.sin(np.pi / 2 * np.arange(width) / width) ** 2
        # Row n + 1 is the inverse pivot of the n-th row from either edge.
        inverse = np.zeros((height, width))
        for row in range(1, height):
            inverse[row] = 1 / (eigenvalues + 1 + (row > 1) - inverse[row - 1])
        below = height - bottom
        last = eigenvalues + (bottom > 1) + (below > 0) - inverse[bottom - 1] - inverse[below]
        last[0] = np.inf  # piston
        self._weights = list(np.vstack([inverse[top + 1 : bottom], 1 / last]).astype(np.float32))
        self._from_above = _carried(inverse[1 : top + 1])
        self._from_below = _carried(inverse[1 : below + 1])[::-1].copy()

    def solve(self, source: Image) -> Image:
        """`source` is overwritten."""
        whole = fft.dct(source, overwrite_x=True)
        whole[:, 0] -= whole[:, 0].mean()
        spectrum = whole[self._top : self._bottom]
        before = np.einsum("ij,ij->j", self._from_above, whole[: self._top])
        spectrum[-1] += np.einsum("ij,ij->j", self._from_below, whole[self._bottom :])
        rows, add, multiply, scratch = list(spectrum), np.add, np.multiply, np.empty_like(before)
        for row, weight in zip(rows, self._weights, strict=True):
            before = multiply(add(row, before, row), weight, row)
        for row, weight in zip(rows[-2::-1], self._weights[-2::-1], strict=True):
            before = add(row, multiply(before, weight, scratch), row)
        spectrum[:, 0] -= spectrum[:, 0].mean()
        solution: Image = fft.idct(spectrum, overwrite_x=True)
        return solution


def _carried(inverse_pivots: Array) -> Image:
    """The share of each of these rows that elimination carries past the last of them."""
    with np.errstate(under="ignore"):
        shares = np.cumprod(inverse_pivots[::-1], axis=0)[::-1]
    return np.where(shares > 1e-12, shares, 0).astype(np.float32)  # denormal numbers are slow
