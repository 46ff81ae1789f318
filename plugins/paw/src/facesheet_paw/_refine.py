"""Register the four images to a small part of a pixel.

Each image's change is one derivative of the same change of surface. For two images, taking of each
the derivative that the other holds gives two equal pictures, which Gauss-Newton steps then match.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

import facesheet
from facesheet import Array
from facesheet_paw._subimage import Image, corners, placed

_NEGLIGIBLE_PX = 0.25
_SETTLED_PX = 0.003
_RESTING_ORDER = 4
# Plain differences err differently along the two axes, which would pass for a rotation.
_DERIVATIVE = np.array([1, -8, 0, 8, -1]) / 12


def refined_warps(
    swings: Sequence[tuple[Image, Image]],
    signs: Array,
    rough: list[Array],
    area: Array,
    pitch_px: float,
) -> list[Array]:
    """Improve the warps from the first image to each, between the two corners `area`.

    `swings` hold how each image departs from its resting brightness under two commands, and
    `signs` each image's quadrant as (±1, ±1).
    """
    matcher = _Matcher(swings, signs, area, blur=max(1.0, pitch_px / 12))
    reach = corners((2, 2)) * (area[1] - area[0]) + area[0]
    general = matcher.fit(rough, distorts=[True] * 4)
    moves = [placed(new - old, reach) for new, old in zip(general, rough, strict=True)]
    if not np.abs(moves).max() < pitch_px:
        raise facesheet.DeviceError(
            "the four images could not be matched. Check that the bench and the light are steady."
        )
    # An image that is only shifted is several times quicker to cut out.
    distorts = [bool(np.abs(move - move.mean(0)).max() > _NEGLIGIBLE_PX) for move in moves]
    start = [new if kept else old for new, old, kept in zip(general, rough, distorts, strict=True)]
    return [warp.round(6) for warp in matcher.fit(start, distorts)]


class _Matcher:
    def __init__(
        self, swings: Sequence[tuple[Image, Image]], signs: Array, area: Array, blur: float
    ) -> None:
        self._signs, self._area, self._step = signs, area, max(1, round(blur / 2))
        self._swings = [[_smoothed(image, blur) for image in swing] for swing in swings]
        step = self._step
        axes = (np.arange(low - 2 * step, high + 2 * step, step) for low, high in area.T)
        self._grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

    def fit(self, warps: list[Array], distorts: list[bool]) -> list[Array]:
        warps = list(warps)
        bends = self._gradients(self._bends(self._changes(warps)))
        for _ in range(20):
            gradients, largest = self._gradients(self._changes(warps)), 0.0
            for index in (1, 2, 3):
                update = self._update(gradients, bends, index, distorts[index])
                warps[index] = warps[index] + warps[index][:, :2] @ update
                largest = max(largest, np.abs(placed(update, self._area)).max())
            if largest < _SETTLED_PX:
                break
        return warps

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

    def _update(self, gradients: Array, bends: Array, index: int, distorts: bool) -> Array:
        (fixed, moving), (first, own) = gradients[[0, index]], self._signs[[0, index]]
        middle, wanted = self._area.mean(0), fixed @ own
        y, x = np.moveaxis(self._grid[2:-2, 2:-2] - middle, -1, 0)
        terms = []
        for slope in np.gradient(wanted, self._step):
            terms += [slope * y, slope * x, slope] if distorts else [slope]
        # These three absorb a tilted mirror, which turns the diagonals.
        terms += [fixed[..., 0], fixed[..., 1], moving @ (first[::-1] * (1, -1))]
        design = np.vstack([terms, bends @ (own - first)]).reshape(-1, wanted.size)
        error = (wanted - moving @ first).ravel()
        solution = np.linalg.lstsq(design @ design.T, design @ error, rcond=None)[0]
        update, free = np.zeros((2, 3)), np.array([[distorts, distorts, True]] * 2)
        update[free] = solution[: free.sum()]
        update[:, 2] -= update[:, :2] @ middle
        return update


def _smoothed(image: Image, blur: float) -> Image:
    """A pixel that is NaN takes its neighbours' value."""
    seen = np.isfinite(image)
    smooth: Image = ndimage.gaussian_filter(np.nan_to_num(image), blur)
    if not seen.all():
        smooth /= np.maximum(ndimage.gaussian_filter(seen.astype(np.float32), blur), 0.01)
    return smooth
