"""The commands of a full calibration."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import hadamard

from facesheet import Array, DriveLimits, InputError

# Push-pull is shuffled among so many frames: few enough for a drift to cancel in each pair.
_SHUFFLED_FRAMES = 8


def frame_count(name: str, samples: int | None, actuators: int) -> int:
    if name == "push-pull":
        return max(2 * actuators, 4)
    if name == "hadamard":  # one frame for the offset, and at least one to judge the fit
        return 1 << (actuators + 1).bit_length()
    return samples or max(200, math.ceil(1.5 * actuators))


def widest_spread(name: str, limits: DriveLimits) -> float:
    parts = limits, *limits.members.values()
    steps = [part.neighbour_step or math.inf for part in parts if len(part.layout.neighbours)]
    return min(steps, default=math.inf) / (1 if name == "push-pull" else 2)


def plan(
    name: str, frames: int, limits: DriveLimits, mean: Array, spread: float, seed: int
) -> Array:
    """Allowed commands, one a row.

    Ordered patterns are shuffled. A late sensor would show them as other patterns of the same
    set, and give a wrong model that fits.
    """
    free = limits.free
    actuators = int(free.sum())
    random = np.random.default_rng([seed, 0xCA1])
    if name == "random":
        patterns = random.standard_normal((frames, actuators))
    elif name == "push-pull":
        patterns = np.resize(np.kron(np.eye(actuators), [[1], [-1]]), (frames, actuators))
        patterns = patterns[
            np.argsort(np.arange(frames) // _SHUFFLED_FRAMES + random.random(frames))
        ]
    else:
        # Random signs keep the columns orthogonal, and spare the mirror whole-aperture patterns.
        patterns = hadamard(frames)[:, 1 : actuators + 1] * random.choice([-1, 1], actuators)
        patterns = random.permutation(patterns)
    commands = np.tile(mean, (frames, 1))
    commands[:, free] += spread * patterns
    commands = np.array([limits.confine(command) for command in commands])
    if np.linalg.matrix_rank(limits.to_drive(commands)[:, free]) < actuators:
        raise InputError(
            "the calibration's commands do not tell the actuators apart. Raise "
            "calibration.spread or calibration.samples, or move calibration.mean off the limit."
        )
    return commands
