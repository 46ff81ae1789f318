"""The least-squares model of a calibration's frames."""

from __future__ import annotations

import logging

import attrs
import numpy as np
from scipy.special import fdtri

from facesheet._contract.control import Model
from facesheet._contract.errors import DeviceError
from facesheet._contract.types import Array

log = logging.getLogger("facesheet")

_CHUNK_VALUES = 2_000_000
_WILD = 8.0  # times the usual residual
_MOST_WILD_FRAMES = 5


@attrs.frozen(eq=False)
class Fit:
    model: Model
    residuals: Array
    """Each frame's distance from the model in µm; NaN for a wild frame that was left out."""
    signal: float
    """The RMS change of the surface that the commands explain, in µm."""


def fit(drives: Array, rows: Array) -> Fit:
    """Fit a = response + Q (g − mean g) to one drive and one row of coefficients a frame."""
    frames, actuators = drives.shape
    used = np.ones(frames, bool)
    while True:
        result, leverage = _fit_frames(drives, rows, used)
        spare = int(used.sum()) - actuators - 1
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
    _check_response(result, drives[used], rows, used)
    if not used.all():
        log.warning("calibration frames %s were wild, and left out", np.flatnonzero(~used) + 1)
    return result


def _stands_out(rows: Array, frame: int) -> bool:
    """Whether a frame is unlike the others in itself, and not only nonlinear."""
    typical = np.median(rows[:: max(len(rows) // 15, 1)], axis=0)
    distances = np.array([np.linalg.norm(row - typical) for row in rows])
    return bool(distances[frame] > 2 * np.median(distances))


def _fit_frames(drives: Array, rows: Array, used: np.ndarray) -> tuple[Fit, Array]:
    frames, actuators = int(used.sum()), drives.shape[1]
    weights = used / frames
    mean = weights @ drives
    has_offset = frames > actuators
    design = (drives - mean * has_offset) * used[:, None]
    inverse = np.linalg.pinv(design)  # by SVD, so the normal equations are never formed
    transposed, response = inverse @ rows, weights @ rows
    squares, explained = np.zeros(len(rows)), 0.0
    width = max(_CHUNK_VALUES // len(rows), 1)
    for start in range(0, rows.shape[1], width):
        part = slice(start, start + width)
        change = (drives - mean) @ transposed[:, part]
        explained += float(weights @ np.einsum("ij,ij->i", change, change))
        change -= rows[:, part] - response[part]
        squares += np.einsum("ij,ij->i", change, change)
    spare = max(frames - actuators - 1, 1)
    scatter = float(np.sqrt(squares[used].sum() / spare))
    uncertainty = scatter * float(np.sqrt(np.sum(inverse**2) / actuators))
    offset_weights = np.linalg.lstsq(drives[used], np.ones(frames), rcond=None)[0]
    model = Model(transposed.T, mean, response, offset_weights, uncertainty, scatter)
    leverage = np.einsum("ij,ji->i", design, inverse) + weights
    return Fit(model, np.where(used, np.sqrt(squares), np.nan), explained**0.5), leverage


def _check_response(result: Fit, drives: Array, rows: Array, used: np.ndarray) -> None:
    frames, actuators = drives.shape
    spare = frames - actuators - 1
    responded = result.signal > 1e-7  # a tenth of a picometre
    if responded and spare >= 10:
        ratio = (result.signal**2 * frames / actuators) / (np.nansum(result.residuals**2) / spare)
        responded = ratio > max(fdtri(actuators, spare, 0.999), 1.5)
    elif responded and frames >= 20:
        # The fit explains anything now. But frames should be alike where their commands are.
        pairs = np.triu_indices(frames, 1)
        moved = rows[used][:, :: max(rows.shape[1] // 8192, 1)]
        moved, driven = moved - moved.mean(0), drives - drives.mean(0)
        alike = np.corrcoef((moved @ moved.T)[pairs], (driven @ driven.T)[pairs])[0, 1]
        responded = not alike < 3.5 / np.sqrt(len(pairs[0]))
    elif responded and spare > 0:
        responded = (
            result.signal**2 * frames / actuators > 4 * np.nansum(result.residuals**2) / spare
        )
    if not responded:
        raise DeviceError(
            f"the mirror did not respond: in {frames} calibration frames the surface did not "
            "follow the commands. Check its power and cable, that the window lies on it, and its "
            "settling time. `facesheet doctor` tests each."
        )
