"""The part of the sensor's frame that is controlled."""

from __future__ import annotations

from pathlib import Path

import attrs
import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.types import Array, Mask
from facesheet._files.context import Notes
from facesheet._files.read import read_array
from facesheet._profile.tables import WindowTable


@attrs.frozen(eq=False)
class Window:
    frame_shape: tuple[int, int]
    origin: tuple[int, int]
    shape: tuple[int, int]
    outline: str = "square"
    reference: Array | None = None
    """Subtracted from every crop."""
    obscuration: float = 0.0
    mask: Mask | None = None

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
        window = cls(frame_shape, (top, left), shape, table.aperture, None, table.obscuration)
        if table.mask is not None:
            window = attrs.evolve(window, mask=window._cut(read_mask(table.mask), table.mask))
        if not window.aperture().any():
            raise InputError(
                "window.aperture, window.obscuration and window.mask leave no pixel between them. "
                "Make the window larger, or the hole smaller."
            )
        return window

    @property
    def region(self) -> tuple[slice, slice]:
        (top, left), (rows, columns) = self.origin, self.shape
        return slice(top, top + rows), slice(left, left + columns)

    def aperture(self) -> Mask:
        inside: Mask = np.ones(self.shape, bool) if self.mask is None else self.mask.copy()
        if self.outline == "square" and not self.obscuration:
            return inside
        y, x = (np.arange(n) - (n - 1) / 2 for n in self.shape)
        radius = min(self.shape) / 2
        if self.outline == "ellipse":
            y, x = y * (2 * radius / len(y)), x * (2 * radius / len(x))
        distance = np.hypot(y[:, None], x)
        if self.outline != "square":
            inside &= distance <= radius
        inside &= distance >= self.obscuration * radius
        return inside

    def crop(self, frame: Array) -> Array:
        """A copy of the window, since the sensor may use its frame again."""
        return self.referred(frame[self.region])

    def referred(self, region: Array) -> Array:
        """A copy of a map of the window, less the reference."""
        surface = np.array(region, dtype=np.float64, order="C")
        if self.reference is not None:
            surface -= self.reference
        return surface

    def _cut(self, mask: Mask, file: Path) -> Mask:
        if mask.shape == self.shape:
            return mask
        if mask.shape == self.frame_shape:
            return mask[self.region]
        raise InputError(
            f"window.mask {file} has the shape {mask.shape}. Give it the window's, {self.shape}, "
            f"or that of the sensor's whole frame, {self.frame_shape}."
        )


def read_mask(file: Path) -> Mask:
    """Where a file is above half of its highest value, which suits soft edges and 0 to 255."""
    values = np.squeeze(read_array(file).values).astype(float)
    values[~np.isfinite(values)] = 0.0
    if values.ndim != 2:
        raise InputError(f"window.mask {file} has the shape {values.shape}. Save one 2-D map.")
    if values.min() < 0 or not values.any():
        found = "has negative values" if values.any() else "is 0 everywhere"
        raise InputError(
            f"window.mask {file} {found}, so it is no mask. "
            "Write 1 where the pupil is lit, and 0 or NaN elsewhere."
        )
    lit: Mask = values > values.max() / 2
    Notes(file).tell(
        f"the {lit.mean():.0%} of its pixels that are above half of its highest value are taken "
        "as the pupil."
    )
    return lit
