"""The zero of height, from the undriven rim."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import facesheet
from facesheet import Array, Mask
from facesheet_paw._subimage import Box, Image

_LEAST_RIM_PX = 8
_ENOUGH_PX = 20_000  # to fit a plane


class Zero:
    """With no rim, the zero is the mean."""

    def __init__(self, lit: Mask, width: int, plane: bool) -> None:
        self._shape, self._plane = lit.shape, plane
        self.rim = np.flatnonzero(_rim_of(lit, width)) if width else None

    def subtract(self, heights: Image, known: Mask | None) -> None:
        """`known` is None when every pixel is."""
        if self.rim is None:
            heights -= heights.mean(where=True if known is None else known, dtype=float)
            return
        rim = self.rim if known is None else self.rim[known.take(self.rim)]
        if rim.size < _LEAST_RIM_PX:
            raise facesheet.FrameError(
                "no valid pixel of the undriven rim is in view, so the surface has no zero. "
                "Run `facesheet align` to find the images' outline, widen sensor.rim_px, or set "
                "it to 0 to go without piston."
            )
        if self._plane:
            pixels, weights = self._plane_fit(rim)
            whole = np.s_[0 : len(heights), 0 : heights.shape[1]]
            subtract_plane(heights, whole, np.einsum("in,n", weights, heights.take(pixels)))
        else:
            heights -= np.median(heights.take(rim), overwrite_input=True)

    def is_within(self, known: Mask) -> bool:
        return self.rim is not None and bool(known.take(self.rim).all())

    def weights(self) -> Image | None:
        """Maps whose products with a whole surface give its zero's piston and two tilts.

        None for a median, which is not linear.
        """
        maps = np.zeros((3, *self._shape), np.float32)
        if self.rim is None:
            maps[0] = 1 / maps[0].size
            return maps
        if not self._plane or self.rim.size < _LEAST_RIM_PX:
            return None
        pixels, weights = self._plane_fit(self.rim)
        maps.reshape(3, -1)[:, pixels] = weights
        return maps

    def _plane_fit(self, rim: NDArray[np.intp]) -> tuple[NDArray[np.intp], Array]:
        pixels = rim[:: 1 + rim.size // _ENOUGH_PX]
        terms = np.array([np.ones(pixels.size), *np.divmod(pixels, self._shape[1])])
        inverse = np.linalg.pinv(np.einsum("in,jn->ij", terms, terms))
        return pixels, np.einsum("ij,jn->in", inverse, terms)


def subtract_plane(heights: Image, box: Box, plane: Array) -> None:
    """`heights` are this box of the map, and `plane` is a piston and a rise a row and a column."""
    piston, per_row, per_column = plane
    rows, columns = (np.arange(span.start, span.stop) for span in box)
    heights -= (piston + per_row * rows).astype(np.float32)[:, None]
    heights -= (per_column * columns).astype(np.float32)


def _rim_of(lit: Mask, width: int) -> Mask:
    """The band inside the outline of the light, whatever its shape."""
    pieces, _ = ndimage.label(np.pad(~lit, 1, constant_values=True))
    inside = (pieces != pieces[0, 0])[1:-1, 1:-1]
    # A dead row or column reaches the border, and is no outline.
    inside = ndimage.grey_closing(inside, size=5, mode="nearest")
    core = ndimage.minimum_filter(inside, size=2 * width + 1, mode="constant")
    return np.asarray(lit & ~core)
