"""Whether frames follow their commands, how late, and whether their heights wrap."""

from __future__ import annotations

import attrs
import numpy as np
from scipy.special import betainc, chdtrc, ndtri

from facesheet._calibration.method import Samples
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array

_SKETCH = 64
_SHAPES = 16
_CHANCE = 1e-4  # of a dead mirror passing for a live one, at each delay that the loop allows
_NOTHING_UM = 1e-7


def sketch(rows: Array) -> Array:
    """A few random mixtures of the modes, which keep the frames' distances in proportion."""
    if rows.shape[1] <= _SKETCH:
        return rows
    return rows @ np.random.default_rng(0).standard_normal((rows.shape[1], _SKETCH))


def spare_frames(drives: Array) -> int:
    """Those beyond the unknowns: the offset, and each actuator that moves."""
    return len(drives) - 1 - int(np.count_nonzero(np.ptp(drives, axis=0))) if len(drives) else -1


def find_delay(samples: Samples, limits: DriveLimits) -> int | None:
    """The delay at which the commands explain the frames best, if they beat chance at any."""
    if not np.ptp(samples.values, axis=0).max() > _NOTHING_UM:
        return None
    small = Samples(limits.to_drive(samples.commands), sketch(samples.values), samples.ticks)
    found: dict[int, float] = {}
    for delay in range(Samples.LONGEST_DELAY + 1):
        drives, rows = small.aligned(delay)
        if (spare := spare_frames(drives)) < 1:
            continue
        left = _left_over(drives, rows)
        unknowns = len(drives) - 1 - spare
        surprise = -2 * np.log(betainc(spare / 2, unknowns / 2, left) + 1e-300).sum()
        # The shapes share the few spare frames, and count as no more than so many.
        independent = min(left.size, spare)
        if chdtrc(2 * independent, surprise * independent / max(left.size, 1)) < _CHANCE:
            found[delay] = float(surprise)
            if np.median(left) * (len(drives) - 1) / spare < 0.1:  # little is left for another
                return delay
    if found:
        return max(found, key=found.__getitem__)
    spare = spare_frames(small.commands)
    if spare >= 10:
        return None
    # The fit explains nearly anything, so go by likeness, or without enough pairs, by trust.
    if len(small) >= 20:
        return likeliest_lag(small, range(Samples.LONGEST_DELAY + 1))
    if spare < 1:
        return 0
    left = _left_over(small.commands, small.values)
    return 0 if np.median(left) * (len(small) - 1) / spare < 0.1 else None


def _left_over(drives: Array, rows: Array) -> Array:
    """For each of the frames' strongest shapes, the share of it that the drives leave.

    Each counts alike, so that a shaking table cannot hide the mirror behind its tilt.
    """
    moving = drives[:, np.ptp(drives, axis=0) > 0]
    shapes, sizes, _ = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    count = min(_SHAPES, np.count_nonzero(sizes > 1e-6 * sizes[0]), max(moving.shape[1], 4))
    span = np.linalg.qr(moving - moving.mean(axis=0))[0]
    left: Array = np.clip(1 - np.sum((span.T @ shapes[:, :count]) ** 2, axis=0), 1e-12, 1)
    return left


def likeliest_lag(samples: Samples, lags: range) -> int | None:
    """The lag at which frames are clearly alike where their commands are. It needs no fit."""
    rows = samples.values - samples.values.mean(axis=0)
    shapes, sizes, _ = np.linalg.svd(sketch(rows), full_matrices=False)
    shapes = shapes[:, : min(np.count_nonzero(sizes > 1e-6 * sizes[0]), len(rows) // 3)]
    samples = attrs.evolve(samples, values=shapes)
    scores = {}
    for lag in lags:
        driven, moved = samples.aligned(lag)
        if len(driven) > 3:
            pairs = np.triu_indices(len(driven), 1)
            first, second = ((a @ a.T)[pairs] for a in (moved, driven - driven.mean(axis=0)))
            first, second = first - first.mean(), second - second.mean()
            scale = float(np.sqrt((first @ first) * (second @ second) / first.size))
            scores[lag] = float(first @ second) / scale if scale else 0.0
    sigmas = -ndtri(_CHANCE * min(1, (Samples.LONGEST_DELAY + 1) / max(len(lags), 1)))
    return max((k for k in scores if scores[k] > sigmas), key=scores.__getitem__, default=None)


def blend(samples: Samples, delay: int, limits: DriveLimits) -> float:
    """How much of the command before or after shows in a frame, beside its own."""
    drives, rows = attrs.evolve(samples, values=sketch(samples.values)).aligned(delay)
    if spare_frames(drives) < 10:
        return 0.0
    design = np.column_stack([limits.to_drive(drives)[:, limits.free], np.ones(len(drives))])
    span = np.linalg.qr(design)[0]
    rows = rows - rows.mean(axis=0)
    made = span @ (span.T @ rows)
    if np.sum((rows - made) ** 2) / spare_frames(drives) > np.sum(made**2) / (2 * span.shape[1]):
        return 0.0  # the fit holds so much of the room that it would be taken for the mirror
    shares = []
    for step in (1, -1):
        other = np.roll(made, step, axis=0)
        other -= span @ (span.T @ other)
        shares.append(float(np.sum(rows * other) / max(np.sum(other**2), 1e-300)))
    # The room's own memory links a frame with both neighbours alike, and a blend with one.
    return abs(shares[0] - shares[1])
