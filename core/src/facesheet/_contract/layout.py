"""Where a mirror's actuators are, and which of them are neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from facesheet._contract.errors import OptionError
from facesheet._contract.types import Array, Indices, Mask, read_only


@attrs.frozen(eq=False, repr=False)
class Layout:
    """Actuators in command order. Make one with a class method.

    `positions` holds a (row, column) for each actuator, `neighbours` the pairs of actuators that
    share an edge, and `mask` the occupied cells of the grid, if there is one.
    """

    positions: Array
    neighbours: Indices
    mask: Mask | None = None

    @classmethod
    def grid(cls, n: int, corners: bool = True) -> Layout:
        """An n × n grid, numbered row by row, with or without its four corners."""
        mask = np.ones((max(n, 0),) * 2, bool)
        if not corners and n > 0:
            mask[[0, 0, -1, -1], [0, -1, 0, -1]] = False
        return cls.from_mask(mask)

    @classmethod
    def from_rows(cls, lengths: Sequence[int]) -> Layout:
        """Centred rows of these lengths, numbered row by row."""
        width = max(lengths, default=0)
        if width < 1 or any(length < 1 or (width - length) % 2 for length in lengths):
            raise OptionError(
                f"rows of {list(lengths)} cannot be centred on one grid: "
                "the lengths must be positive, and all odd or all even."
            )
        from_centre = np.abs(np.arange(width) - (width - 1) / 2)
        return cls.from_mask([from_centre < length / 2 for length in lengths])

    @classmethod
    def from_mask(cls, mask: ArrayLike) -> Layout:
        """The true cells of a 2-D map, numbered row by row."""
        cells = np.array(mask, dtype=bool)
        if cells.ndim != 2 or not cells.any():
            raise OptionError("a layout needs a 2-D mask with at least one actuator.")
        number = np.cumsum(cells).reshape(cells.shape) - 1
        across, down = cells[:, :-1] & cells[:, 1:], cells[:-1] & cells[1:]
        first = np.concatenate([number[:, :-1][across], number[:-1][down]])
        second = np.concatenate([number[:, 1:][across], number[1:][down]])
        cells.flags.writeable = False
        positions = read_only(np.argwhere(cells).astype(float))
        return cls(positions, np.column_stack([first, second]), cells)

    @classmethod
    def from_positions(cls, positions: ArrayLike, neighbours: ArrayLike | None = None) -> Layout:
        """Free (row, column) positions, in any unit.

        Unless `neighbours` lists them, they are the pairs within 1.2 times the usual spacing.
        Pass an empty list for independent axes, as on a tip/tilt mirror.
        """
        points = np.array(positions, dtype=float)
        if points.ndim != 2 or points.shape[1] != 2 or not points.size:
            raise OptionError("a layout needs one (row, column) position for each actuator.")
        if neighbours is None:
            distance = np.linalg.norm(points[:, None] - points, axis=2)
            np.fill_diagonal(distance, np.inf)
            neighbours = np.argwhere(np.triu(distance <= 1.2 * np.median(distance.min(1)), 1))
        pairs = np.array(neighbours, dtype=np.intp).reshape(-1, 2)
        if pairs.size and not 0 <= pairs.min() <= pairs.max() < len(points):
            raise OptionError(f"neighbours must be actuator numbers from 0 to {len(points) - 1}.")
        return cls(read_only(points), pairs)

    @property
    def count(self) -> int:
        return len(self.positions)

    @cached_property
    def both_ways(self) -> tuple[Indices, Indices]:
        """(actuator, neighbour): each pair of `neighbours` in order, and then each reversed."""
        first, second = self.neighbours.T
        return np.concatenate([first, second]), np.concatenate([second, first])

    def __len__(self) -> int:
        return self.count

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and np.array_equal(self.positions, other.positions)

    def __hash__(self) -> int:
        return hash(self.positions.tobytes())

    def __repr__(self) -> str:
        return f"<Layout of {self.count} actuators>"
