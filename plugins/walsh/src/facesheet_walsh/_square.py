"""`walsh`: the paper's patterns. The coefficients are H W Hᵀ / n², stacked by columns."""

import attrs
import numpy as np

import facesheet
from facesheet import Array
from facesheet_walsh._functions import labels_by_columns, walsh_rows

_PAPER_MODES = 80


@attrs.frozen
class Options:
    modes: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(1))
    )


class SquareWalsh:
    def __init__(self, options: Options, context: facesheet.Context) -> None:
        rows, columns = context.shape
        side = min(rows, columns)
        if rows & (rows - 1) or columns & (columns - 1):
            raise facesheet.OptionError(
                f"the window is {rows} × {columns}, and each side must be a power of two. Set "
                f'window.size = {1 << side.bit_length() - 1}, or use the basis "zernike".'
            )
        modes = options.modes or min(_PAPER_MODES, side)
        if modes > side:
            raise facesheet.OptionError(
                f"basis.modes = {modes} is more than the window's {side} pixels a side. "
                f"Use {side} or fewer."
            )
        self.labels = labels_by_columns(modes, modes, context)
        self.support = np.ones((rows, columns), bool)
        self._rows = walsh_rows(modes)
        self._blocks = self._rows.shape[1]
        self._block = rows // self._blocks, columns // self._blocks

    def project(self, surface: Array) -> Array:
        blocks, (tall, wide) = self._blocks, self._block
        # Summing the blocks first shrinks both products.
        strips = np.einsum("ijk->ik", surface.reshape(blocks, tall, -1))
        sums = strips[:, ::wide]
        for column in range(1, wide):
            sums = sums + strips[:, column::wide]
        coefficients: Array = (self._rows @ (self._rows @ sums).T).ravel() / surface.size
        return coefficients

    def synthesize(self, coefficients: Array) -> Array:
        modes, (tall, wide) = len(self._rows), self._block
        blocks = self._rows.T @ np.reshape(coefficients, (modes, modes)).T @ self._rows
        return blocks.repeat(wide, axis=1).repeat(tall, axis=0)
