"""Register the four images to a small part of a pixel, and tell a distortion from a misfit."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np

import facesheet
from facesheet import Array
from facesheet_paw._matching import Matcher, Swings
from facesheet_paw._subimage import corners, placed

_NEGLIGIBLE_PX = 0.25
_SETTLED_PX = 0.003
_TILES = 3  # each way
_SURE = 5.0  # standard errors; strong diffraction leaves a bias of up to three


def refined_warps(
    patterns: Sequence[Swings], signs: Array, rough: list[Array], area: Array, pitch_px: float
) -> tuple[list[Array], float]:
    """Improve the warps from the first image to each, between the two corners `area`.

    `signs` hold each image's quadrant as (±1, ±1). Also gives the most, in pixels at those corners,
    that a distortion could amount to and not be told from none.
    """
    matchers = [Matcher(swings, signs, area, pitch_px) for swings in patterns]
    reach = corners((2, 2)) * (area[1] - area[0]) + area[0]
    general = _fit(matchers, rough, [True] * 4, area)
    moves = np.array([placed(new - old, reach) for new, old in zip(general, rough, strict=True)])
    if not np.abs(moves).max() < pitch_px:
        raise facesheet.DeviceError(
            "the four images could not be matched. Check that the bench and the light are steady."
        )
    # An image that is only shifted is several times quicker to cut out.
    least = np.maximum(_SURE * _doubts(matchers, general, reach - area.mean(0)), _NEGLIGIBLE_PX)
    distorts = (np.abs(moves - moves.mean(1, keepdims=True)).max((1, 2)) > least).tolist()
    start = [
        new if kept else np.column_stack([old[:, :2], old[:, 2] + move.mean(0)])
        for new, old, move, kept in zip(general, rough, moves, distorts, strict=True)
    ]
    return [warp.round(6) for warp in _fit(matchers, start, distorts, area)], float(least.max())


def _fit(
    matchers: list[Matcher], warps: list[Array], distorts: list[bool], area: Array
) -> list[Array]:
    """By Gauss-Newton steps."""
    warps = list(warps)
    for _ in range(20):
        normals = [map(_normal, matcher.equations(warps)) for matcher in matchers]
        largest = 0.0
        for index, own in enumerate(zip(*normals, strict=True), 1):
            update = _update(np.sum(own, axis=0), distorts[index])
            update[:, 2] -= update[:, :2] @ area.mean(0)
            warps[index] = warps[index] + warps[index][:, :2] @ update
            largest = max(largest, np.abs(placed(update, area)).max())
        if largest < _SETTLED_PX:
            break
    return warps


def _doubts(matchers: list[Matcher], warps: list[Array], offsets: Array) -> Array:
    """For each image, the standard error of how far its distortion moves these offsets.

    What the model misses is smooth and no noise, so this is by the jackknife: how the fit changes
    as each tile of each pattern is left out.
    """
    normals: list[list[Array]] = [[], [], []]
    for matcher in matchers:
        for own, pictures in zip(normals, matcher.equations(warps), strict=True):
            rows, columns = (np.linspace(0, n, _TILES + 1, dtype=int) for n in pictures.shape[1:])
            for (top, bottom), (left, right) in product(pairwise(rows), pairwise(columns)):
                own.append(_normal(pictures[:, top:bottom, left:right]))
    doubts = [0.0]
    for tiles in map(np.array, normals):
        updates = np.array([_update(rest, True) for rest in tiles.sum(0) - tiles])
        doubts.append(np.sqrt(len(tiles) - 1) * (updates[:, :, :2] @ offsets.T).std(0).max())
    return np.array(doubts)


def _normal(pictures: Array) -> Array:
    """The normal equations, with their right side as the last column."""
    design = pictures.reshape(len(pictures), -1)
    return np.asarray(design @ design.T)[:-1]


def _update(normal: Array, distorts: bool) -> Array:
    """A warp about the middle of the area."""
    free = np.ones(len(normal), bool)
    free[:6] = [distorts, distorts, True] * 2
    solution = np.zeros(len(normal))
    solution[free] = np.linalg.lstsq(normal[free, :-1][:, free], normal[free, -1], rcond=None)[0]
    return solution[:6].reshape(2, 3)
