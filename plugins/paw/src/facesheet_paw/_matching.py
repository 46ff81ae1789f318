"""What two images of one pattern must have in common once they are registered.

Each image's change is one derivative of the same change of surface. For two images, taking of each
the derivative that the other holds gives two equal pictures.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, ndimage

from facesheet import Array
from facesheet_paw._subimage import Image, placed

Swings = Sequence[tuple[Image, Image]]
"""How each image departs from its resting brightness, with a pattern added and taken away."""

_RESTING_ORDER = 4
_EDGE_PITCHES = (
    0.5,
    1.5,
)  # inside the light's outline, where pixels begin to count and count fully
_KNEES = (0.25, 0.5, 0.75, 1.0, 1.5)  # in cycles a pitch: any broken line through these is fitted
# Plain differences err differently along the two axes, which would pass for a rotation.
_DERIVATIVE = np.array([1, -8, 0, 8, -1]) / 12


class Matcher:
    def __init__(self, swings: Swings, signs: Array, area: Array, pitch_px: float) -> None:
        self._pitch_px, blur = pitch_px, max(1.0, pitch_px / 12)
        self._signs, self._area, self._step = signs, area, max(1, int(blur))
        self._swings = [[_smoothed(image, blur) for image in swing] for swing in swings]
        step = self._step
        axes = (np.arange(low - 2 * step, high + 2 * step, step) for low, high in area.T)
        self._grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        # The light's outline diffracts otherwise in each image. A hole of a few pixels is none.
        lit = ndimage.uniform_filter(np.isfinite(swings[0][0]).astype(np.float32), 5) > 0.5
        inside = ndimage.distance_transform_edt(np.pad(lit[::step, ::step], 1))[1:-1, 1:-1]
        points = np.moveaxis(self._grid[2:-2, 2:-2], -1, 0) / step
        pitches = ndimage.map_coordinates(inside, points, order=1) * step / pitch_px
        self._weights = np.interp(pitches, _EDGE_PITCHES, (0, 1))

    def equations(self, warps: list[Array]) -> Iterator[Array]:
        """For each image but the first, pictures whose weighted sum should be the last of them.

        The first six are what the entries of its warp do, about the middle of the area.
        """
        changes = self._changes(warps)
        gradients, bends = self._gradients(changes), self._gradients(self._bends(changes))
        return (self._weights * self._pictures(gradients, bends, index) for index in (1, 2, 3))

    def _changes(self, warps: list[Array]) -> Array:
        """Each image's change between the two commands, on the first image's grid."""
        seen = np.empty((4, 2, *self._grid.shape[:2]))
        for swing, warp, pair in zip(self._swings, warps, seen, strict=True):
            points = np.moveaxis(placed(warp, self._grid), -1, 0)
            for image, sampled in zip(swing, pair, strict=True):
                ndimage.map_coordinates(image, points, sampled, order=1, mode="nearest")
        # An image is (1 ± a)(1 ± b), and the product a b is no derivative of the surface.
        down, across = np.tensordot(self._signs.T, seen, 1) / 4
        seen -= np.multiply.outer(self._signs.prod(1), down * across)
        return seen[:, 0] - seen[:, 1]

    def _bends(self, changes: Array) -> Array:
        """What each term of the mirror's resting shape would add to all four changes.

        It is the product of the two slopes, and would pass for a shift if it were not fitted.
        """
        down, across = np.tensordot(self._signs.T, changes, 1) / 4
        y, x = np.moveaxis((self._grid - self._area.mean(0)) / np.ptp(self._area, axis=0), -1, 0)
        powers = [
            (i, order - i) for order in range(2, _RESTING_ORDER + 1) for i in range(order + 1)
        ]
        shapes = np.array([y**i * x**j for i, j in powers])
        slopes = np.gradient(shapes, axis=(1, 2), edge_order=2)
        return np.asarray(down * slopes[0] + across * slopes[1])

    def _gradients(self, maps: Array) -> Array:
        slopes = [ndimage.correlate1d(maps, _DERIVATIVE / self._step, axis) for axis in (1, 2)]
        return np.stack(slopes, axis=-1)[:, 2:-2, 2:-2]

    def _pictures(self, gradients: Array, bends: Array, index: int) -> Array:
        (fixed, moving), (first, own) = gradients[[0, index]], self._signs[[0, index]]
        wanted = fixed @ own
        y, x = np.moveaxis(self._grid[2:-2, 2:-2] - self._area.mean(0), -1, 0)
        terms = []
        for slope in np.gradient(wanted, self._step):
            terms += [slope * y, slope * x, slope]
        # These three absorb a tilted mirror, which turns the diagonals.
        terms += [fixed[..., 0], fixed[..., 1], moving @ (first[::-1] * (1, -1))]
        if first.prod() != own.prod():
            twist = fixed @ first[::-1] + moving @ own[::-1]
            terms += _diffraction(twist, self._pitch_px / self._step)
        return np.vstack([terms, bends @ (own - first), [wanted - moving @ first]])


def _diffraction(twist: Array, pitch: float) -> list[Array]:
    """The ways in which it makes the pictures of two neighbouring quadrants differ.

    Both slopes give the `twist`, the change's mixed derivative, and in ray optics the two cancel.
    But detail that is fine for the source's NA reads low, one slope's down and the other's across.
    """
    spectrum = fft.dctn(twist)
    down, across = (np.arange(size) / (2 * size) * pitch for size in twist.shape)
    return [
        fft.idctn(spectrum * (np.minimum(down, knee)[:, None] - np.minimum(across, knee)))
        for knee in _KNEES
    ]


def _smoothed(image: Image, blur: float) -> Image:
    """A pixel that is NaN takes its neighbours' value."""
    seen = np.isfinite(image)
    smooth: Image = ndimage.gaussian_filter(np.nan_to_num(image), blur)
    if not seen.all():
        smooth /= np.maximum(ndimage.gaussian_filter(seen.astype(np.float32), blur), 0.01)
    return smooth
