"""The part of the sensor's frame that is controlled."""

from __future__ import annotations

import attrs
import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.types import Array, Mask
from facesheet._profile.tables import WindowTable


@attrs.frozen(eq=False)
class Window:
    frame_shape: tuple[int, int]
    origin: tuple[int, int]
    shape: tuple[int, int]
    outline: str = "square"
    reference: Array | None = None
    """Subtracted from every crop."""

    @classmethod
    def place(cls, table: WindowTable, frame_shape: tuple[int, int]) -> Window:
        rows, columns = shape = table.shape or frame_shape
        frame = f"the sensor's frame of {frame_shape[0]} × {frame_shape[1]} pixels"
        if rows > frame_shape[0] or columns > frame_shape[1]:
            raise InputError(
                f"window.size is {rows} × {columns}, larger than {frame}. Make it smaller."
            )
        top, left = (frame_shape[0] - rows) // 2, (frame_shape[1] - columns) // 2
        if table.centre is not None:
            top, left = table.centre[0] - rows // 2, table.centre[1] - columns // 2
            if not (0 <= top <= frame_shape[0] - rows and 0 <= left <= frame_shape[1] - columns):
                raise InputError(
                    f"window.centre = {list(table.centre)} puts a window of {rows} × {columns} "
                    f"outside {frame}. Move it inward, or make window.size smaller."
                )
        return cls(frame_shape, (top, left), shape, table.aperture)

    @property
    def region(self) -> tuple[slice, slice]:
        (top, left), (rows, columns) = self.origin, self.shape
        return slice(top, top + rows), slice(left, left + columns)

    def aperture(self) -> Mask:
        if self.outline == "square":
            return np.ones(self.shape, bool)
        rows, columns = (np.arange(n) - (n - 1) / 2 for n in self.shape)
        inside: Mask = np.hypot(rows[:, None], columns) <= min(self.shape) / 2
        return inside

    def crop(self, frame: Array) -> Array:
        """A copy of the window, since the sensor may use its frame again."""
        surface = np.array(frame[self.region], dtype=np.float64, order="C")
        if self.reference is not None:
            surface -= self.reference
        return surface
