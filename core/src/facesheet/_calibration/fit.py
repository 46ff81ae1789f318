"""The least-squares model of a calibration's frames."""

from __future__ import annotations

import numpy as np

from facesheet._calibration.evidence import sketch, spare_frames
from facesheet._calibration.method import Fit
from facesheet._contract.control import Model
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array, Mask

_CHUNK_VALUES = 2_000_000
_WILD = 8.0  # times the usual residual
_MOST_WILD_FRAMES = 5
_MEMORIES = (0.5, 0.8, 0.95)
_CLEARLY_LIKELIER = 4.0  # twice a log-likelihood ratio: chance gives it one time in twenty


def fit(commands: Array, rows: Array, limits: DriveLimits, plain: bool) -> Fit:
    """Fit a = response + Q (g − mean g) to one command and one row of coefficients a frame.

    Unless it is to be `plain`, it allows for a disturbance that lasts from frame to frame.
    """
    drives, exponent = limits.to_drive(commands), limits.exponent
    used = np.ones(len(drives), bool)
    while True:
        result, leverage = _fit_frames(drives, rows, used, exponent, 0.0)
        spare = spare_frames(drives[used])
        surprise = result.residuals / np.sqrt(np.maximum(1 - leverage, 1e-9))
        worst = int(np.nanargmax(surprise))
        others = np.delete(surprise, worst)
        wild = spare >= 4 and leverage[worst] < 0.99 and surprise[worst] > 1e-6
        # A wild frame leaks into the others' residuals, so judge it by the fit without it.
        if (
            wild
            and (~used).sum() < _MOST_WILD_FRAMES
            and surprise[worst] > 2 * np.nanmedian(others)
        ):
            rest = np.nansum(result.residuals**2) - surprise[worst] ** 2
            if surprise[worst] ** 2 > _WILD**2 * rest / (spare - 1) and _stands_out(rows, worst):
                used[worst] = False
                continue
        break
    if plain or spare < 4 or not (memory := _memory(drives[used], sketch(rows)[used])):
        return result
    del result  # as large as the frames
    return _fit_frames(drives, rows, used, exponent, memory)[0]


def _stands_out(rows: Array, frame: int) -> bool:
    """Whether a frame is unlike the others in itself, and not only nonlinear."""
    typical = np.median(rows[:: max(len(rows) // 15, 1)], axis=0)
    distances = np.array([np.linalg.norm(row - typical) for row in rows])
    return bool(distances[frame] > 2 * np.median(distances))


def _fresh(frames: Array, memory: float) -> Array:
    """What is new in each frame, if a share `memory` of the one before lives on in it."""
    return np.concatenate([frames[:1] * (1 - memory**2) ** 0.5, frames[1:] - memory * frames[:-1]])


def _memory(drives: Array, rows: Array) -> float:
    """The likeliest correlation of the disturbance from one frame to the next, by REML."""
    design = np.column_stack([drives[:, np.ptp(drives, axis=0) > 0], np.ones(len(drives))])
    rounding = 1e-20 * float(np.sum(rows**2)) + 1e-300

    def unlikelihood(memory: float) -> float:
        span, triangle = np.linalg.qr(_fresh(design, memory))
        fresh = _fresh(rows, memory)
        left = float(np.sum((fresh - span @ (span.T @ fresh)) ** 2)) + rounding
        volume = 2 * float(np.log(np.abs(triangle.diagonal()) + 1e-300).sum())
        return float((len(design) - span.shape[1]) * np.log(left) + volume - np.log(1 - memory**2))

    best, least = 0.0, unlikelihood(0.0) - _CLEARLY_LIKELIER
    for memory in _MEMORIES:
        if (value := unlikelihood(memory)) < least:
            best, least = memory, value
    return best


def _fit_frames(
    drives: Array, rows: Array, used: Mask, exponent: float, memory: float
) -> tuple[Fit, Array]:
    frames, moving = int(used.sum()), np.ptp(drives[used], axis=0) > 0
    weights = used / frames
    mean = weights @ drives
    has_offset = frames > moving.sum()
    design = ((drives - mean * has_offset) * moving)[used]
    if memory:
        level = _fresh(np.ones((frames, 1)), memory)
        design = _fresh(design, memory)
        design -= level * (level.T @ design) / (level.T @ level)
    whitened = np.linalg.pinv(design)  # by SVD, so the normal equations are never formed
    inverse = np.zeros((drives.shape[1], len(rows)))
    inverse[:, used] = whitened @ _fresh(np.eye(frames), memory) if memory else whitened
    transposed, response = inverse @ rows, weights @ rows
    squares, explained, fresh = np.zeros(len(rows)), 0.0, 0.0
    width = max(_CHUNK_VALUES // len(rows), 1)
    for start in range(0, rows.shape[1], width):
        part = slice(start, start + width)
        change = (drives - mean) @ transposed[:, part]
        explained += float(weights @ np.einsum("ij,ij->i", change, change))
        change -= rows[:, part] - response[part]
        squares += np.einsum("ij,ij->i", change, change)
        if memory:
            fresh += float(np.sum(_fresh(change[used], memory) ** 2))
    spare = max(spare_frames(drives[used]), 1)
    scatter = float(np.sqrt(squares[used].sum() / spare))
    unexplained = float(np.sqrt(fresh / spare)) if memory else scatter
    if memory:  # this fit takes little of the disturbance away, so no frames are discounted
        scatter = max(float(np.sqrt(squares[used].mean())), unexplained)
    uncertainty = unexplained * float(np.sqrt(np.sum(whitened**2) / max(moving.sum(), 1)))
    offset_weights = np.linalg.lstsq(drives[used], np.ones(frames), rcond=None)[0].astype(float)
    leverage = weights.copy()
    leverage[used] += np.einsum("ij,ji->i", design, whitened)
    result = Fit(
        model=Model(transposed.T, mean, response, offset_weights, uncertainty, scatter),
        exponent=exponent,
        residuals=np.where(used, np.sqrt(squares), np.nan),
        signal=explained**0.5,
        unexplained=unexplained,
    )
    return result, leverage
