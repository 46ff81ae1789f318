"""Register the four images by how they answer the mirror.

When the surface changes, each image changes by the slope along its own quadrant's diagonal. So a
poke is a bright lobe beside a dark one: their middle is the actuator, and their direction names
the quadrant. This needs no texture or outline, which a symmetric mirror could not give anyway.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

import facesheet
from facesheet import Array
from facesheet_paw._subimage import Image, corners, placed

_ORIENTATIONS = [
    np.diag([down, across])[::order] for order in (1, -1) for down in (1, -1) for across in (1, -1)
]
_NEGLIGIBLE_PX = 0.25
_MOST_TWIST_DEG = 20


class Poke(NamedTuple):
    centre: Array
    direction: Array
    """A unit vector from the dark lobe to the bright one."""


def find_poke(change: Image) -> Poke | None:
    smooth = ndimage.gaussian_filter(change, max(1.0, min(change.shape) / 300))
    noise = np.percentile(np.abs(smooth[change != 0][::7]), 50) / 0.674 if change.any() else 0.0
    lobes = []
    for signed in (-smooth, smooth):
        peak = signed.max()
        if peak < max(8 * noise, 0.003):
            return None
        labels, _ = ndimage.label(signed > peak / 2)
        lobe = np.nonzero(labels == labels.flat[signed.argmax()])
        lobes.append(np.average(lobe, axis=1, weights=signed[lobe] - peak / 2))
    apart = lobes[1] - lobes[0]
    return Poke((lobes[0] + lobes[1]) / 2, apart / np.hypot(*apart))


def rough_warp(first: Array, other: Array) -> Array:
    """The flip or quarter turn, and the shift, that take the pokes' places to the other image's."""
    spread, seen = first - first.mean(0), other - other.mean(0)
    misses = [np.linalg.norm(spread @ turn.T - seen) for turn in _ORIENTATIONS]
    if min(misses) > 0.2 * np.linalg.norm(spread):
        raise facesheet.DeviceError(
            "the pokes do not form the same figure in all four images. Check that the frame "
            "holds four images of the mirror, at one scale, and that the bench is still."
        )
    turn = _ORIENTATIONS[int(np.argmin(misses))]
    return np.column_stack([turn, other.mean(0) - turn @ first.mean(0)])


def quadrants(diagonals: Array) -> list[int]:
    """0 to 3 for A to D, from the (y, x) direction along which each image sees the slope."""
    found = [int(2 * (y > 0) + (x > 0)) for y, x in diagonals]
    twists = np.degrees(np.arctan2(diagonals[:, 0], diagonals[:, 1])) % 90 - 45
    if sorted(found) != [0, 1, 2, 3] or np.abs(twists).max() > _MOST_TWIST_DEG:
        raise facesheet.DeviceError(
            "the images do not see the slope along the four diagonals. Turn the four lenses so "
            "that they split the pupil along the camera's rows and columns, and level the mirror."
        )
    return found


def refined_warp(
    changes: tuple[Image, Image], diagonals: Array, rough: Array, area: Array, pitch_px: float
) -> Array:
    """Improve a warp between two images, within the rows and columns `area` of the first.

    Each image's change is one derivative of the same surface. Taking of each the derivative that
    the other holds gives two equal pictures, which are then matched by Gauss-Newton steps.
    """
    blur = max(1.0, pitch_px / 12)
    step = max(1, round(blur / 2))
    first, other = (ndimage.gaussian_filter(change, blur) for change in changes)
    grid = np.stack(np.mgrid[tuple(slice(low, high, step) for low, high in area.T)], axis=-1)
    middle = area.mean(0)
    y, x = np.moveaxis(grid - middle, -1, 0)

    def gradient(image: Image, warp: Array) -> Array:
        points = np.moveaxis(placed(warp, grid), -1, 0)
        sampled = ndimage.map_coordinates(image, points, float, order=1, mode="nearest")
        return np.stack(np.gradient(sampled, step), axis=-1)

    fixed = gradient(first, np.eye(2, 3))
    wanted = fixed @ diagonals[1]
    down, across = np.gradient(wanted, step)
    sideways = diagonals[0][::-1] * (1, -1)

    def fit(warp: Array, distorts: bool) -> Array:
        motions = [down * y, down * x, down, across * y, across * x, across]
        free = np.array([distorts, distorts, True] * 2)
        for _ in range(20):
            moving = gradient(other, warp)
            # These three absorb a tilted mirror or unequal gains, which bend the diagonals.
            terms = [fixed[..., 0], fixed[..., 1], moving @ sideways]
            terms += [motion for motion, used in zip(motions, free, strict=True) if used]
            design = np.reshape(terms, (len(terms), -1))
            error = (wanted - moving @ diagonals[0]).ravel()
            update = np.zeros((2, 3))
            solution = np.linalg.lstsq(design @ design.T, design @ error, rcond=None)[0]
            update[free.reshape(2, 3)] = solution[3:]
            update[:, 2] -= update[:, :2] @ middle
            warp = warp + warp[:, :2] @ update
            if np.abs(placed(update, area)).max() < 0.003:
                break
        return warp

    general = fit(rough, distorts=True)
    reach = corners((2, 2)) * (area[1] - area[0]) + area[0]
    if np.abs(placed(general - rough, reach)).max() > pitch_px:
        raise facesheet.DeviceError(
            "the four images could not be matched. Check that the bench and the light are steady."
        )
    if np.abs((reach - middle) @ (general - rough)[:, :2].T).max() > _NEGLIGIBLE_PX:
        return general
    return np.asarray(fit(rough, distorts=False).round(2))
