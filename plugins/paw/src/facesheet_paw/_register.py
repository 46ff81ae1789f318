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
from facesheet_paw._subimage import Image

_ORIENTATIONS = [
    np.diag([down, across])[::order] for order in (1, -1) for down in (1, -1) for across in (1, -1)
]
_MOST_TWIST_DEG = 20


class Poke(NamedTuple):
    centre: Array
    direction: Array
    """A unit vector from the dark lobe to the bright one."""


def find_poke(change: Image) -> Poke | None:
    """`change` is relative to the image's brightness, and NaN where it has none."""
    seen = np.isfinite(change)
    if not seen.any():
        return None
    smooth = ndimage.gaussian_filter(np.nan_to_num(change), max(1.0, min(change.shape) / 300))
    noise = np.median(np.abs(smooth[seen][::7])) / 0.674
    lobes = []
    for signed in (-smooth, smooth):
        peak = signed.max()
        if peak < max(8 * noise, 0.006):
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
