"""The signs that each actuator gets, frame by frame."""

import math

import numpy as np
from scipy.spatial import cKDTree

from facesheet import Array

_CANDIDATES = 200
_NEARBY = 24
_FEWEST_FRAMES = 12  # about as many as there are actuators that move a pixel


def frames_for(actuators: int) -> int:
    """Enough for each actuator to have a signature of its own."""
    frames = _FEWEST_FRAMES
    while math.comb(frames, frames // 2) // 2 < actuators:
        frames += 2
    return frames


def signs(positions: Array, frames: int, random: np.random.Generator) -> Array:
    """±1 for each frame and actuator.

    An actuator's column is its signature. It is balanced, nearly orthogonal to those of the
    actuators around it, which move the same pixels, and unlike any other's, so it can be found.
    """
    count = len(positions)
    balanced = np.resize([1.0, -1.0], (_CANDIDATES, frames))
    ranks = np.arange(2, min(_NEARBY, count - 1) + 2)
    nearby = cKDTree(positions).query(positions, ranks)[1] if count > 1 else np.empty((1, 0), int)
    chosen = np.zeros((count, frames))
    for actuator in range(count):
        candidates = random.permuted(balanced, axis=1) * random.choice([-1, 1])
        alike = (candidates @ chosen.T / frames) ** 2
        cost = alike[:, nearby[actuator]] @ (1 / ranks) + (alike.max(axis=1) > 0.99)
        chosen[actuator] = candidates[cost.argmin()]
    return chosen.T
