"""A sensor's frame in short, so that the loop need not draw a map of it."""

from __future__ import annotations

from typing import Any

import attrs

from facesheet._contract.types import Array, Mask


@attrs.frozen(eq=False)
class SurfaceMap:
    """The surface is `matrix @ values`, row by row, where it is `valid`.

    The core's work on a matrix is costly and is kept, so hand over the same objects while they
    hold. Rows that are not valid but not empty bridge a small hole.
    """

    matrix: Any
    """A SciPy sparse array, pixels × values; or whatever has its `shape`, its `@` and its rows."""
    valid: Mask
    fit: Any = None
    """A SciPy LinearOperator that comes first: the surface is then `matrix @ (fit @ values)`."""

    def _weights(self, values: Array) -> Array:
        return values if self.fit is None else self.fit.matvec(values)


@attrs.frozen(eq=False)
class Signal:
    """What a sensor's optional `signal()` gives in place of a surface."""

    values: Array
    map: SurfaceMap
