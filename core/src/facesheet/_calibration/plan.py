"""The commands of a calibration."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import hadamard

from facesheet._contract.errors import InputError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array
from facesheet._profile.tables import CalibrationTable


def frame_count(table: CalibrationTable, actuators: int) -> int:
    if table.method == "push-pull":
        return max(2 * actuators, 4)
    if table.method == "hadamard":  # one frame for the offset, and at least one to judge the fit
        return 1 << (actuators + 1).bit_length()
    return table.samples or max(200, math.ceil(1.5 * actuators))


def plan(table: CalibrationTable, limits: DriveLimits, seed: int, needs_offset: bool) -> Array:
    """Allowed commands, one a row."""
    actuators = limits.layout.count
    frames = frame_count(table, actuators)
    if frames < actuators + needs_offset:
        unknowns = f"{actuators} actuators" + (" and the resting shape" if needs_offset else "")
        raise InputError(
            f"calibration.samples = {frames} cannot determine {unknowns}. Use at least "
            f"{actuators + needs_offset}; {math.ceil(1.5 * actuators)} or more is better."
        )
    mean = (limits.low + limits.high) / 2 if table.mean is None else table.mean
    if not limits.low <= mean <= limits.high:
        raise InputError(
            f"calibration.mean = {mean:g} lies outside drive.min = {limits.low:g} to "
            f"drive.max = {limits.high:g}. Move it between them, or leave it out."
        )
    random = np.random.default_rng([seed, 0xCA1])
    if table.method == "random":
        patterns = random.standard_normal((frames, actuators))
    elif table.method == "push-pull":
        patterns = np.resize(np.kron(np.eye(actuators), [[1], [-1]]), (frames, actuators))
    else:
        # Random signs keep the columns orthogonal, and spare the mirror whole-aperture patterns.
        patterns = hadamard(frames)[:, 1 : actuators + 1] * random.choice([-1, 1], actuators)
    spread = table.spread
    if limits.neighbour_step is not None and len(limits.layout.neighbours):
        spread = min(spread, limits.neighbour_step / (1 if table.method == "push-pull" else 2))
    commands = np.array([limits.confine(mean + spread * pattern) for pattern in patterns])
    drives = limits.to_drive(commands)
    if np.linalg.matrix_rank(drives) < actuators:
        raise InputError(
            "the calibration's commands do not tell the actuators apart. Raise "
            "calibration.spread or calibration.samples, or move calibration.mean off the limit."
        )
    return commands
