"""One pattern, swung up and down: what it does to the surface, and how well that repeats."""

from __future__ import annotations

import math

import attrs
import numpy as np

from facesheet import Array, Mask, Samples
from facesheet_quick._frames import binned, powers, whole

_CLEAR = 2.5  # times the response's own noise
_OUT_OF_STEP = 0.25  # of the response; at a wrong delay, one frame in twenty would make more
_CELLS_AN_ACTUATOR, _LEAST_CELLS = 4, 256
_DETAILED = 20  # actuators: fewer may make nothing but broad shapes
_WILD = 4.0
# More than a piezo's hysteresis or a plate's hardening, in the RMS and at the peak.
_OUT_OF_PROPORTION = 0.3, 0.5


@attrs.frozen(eq=False)
class Swing:
    """Maps are in µm, and zero outside the pupil."""

    step: Array
    """Of the drive, from the middle to one side."""
    response: Array
    strays: Array
    """Independent maps of what differs from one frame to the next, though the command does not."""
    doubt: float
    """The variance of `response`, as a share of a frame's."""

    @classmethod
    def of(cls, drives: Array, maps: Array) -> Swing:
        """From at least two frames, whose drives lie along one line."""
        drives = drives - drives.mean(axis=0)
        levels = drives @ np.linalg.svd(drives, full_matrices=False)[2][0]
        levels /= np.ptp(levels) / 2 * (1 if levels[0] > 0 else -1)
        weights = levels / (levels @ levels)
        spare = np.linalg.svd(np.column_stack([levels, np.ones(len(levels))]))[0][:, 2:].T
        response, strays = np.tensordot(weights, maps, 1), np.tensordot(spare, maps, 1)
        return cls(weights @ drives, response, strays, float(weights @ weights))


def find_swing(
    samples: Samples, valid: Mask, sees_piston: bool, actuators: int
) -> tuple[int, Samples] | None:
    """The delay at which these frames clearly follow their one pattern, and the frames aligned."""
    details = _details(whole(samples.values, valid, sees_piston), valid, actuators)
    numbered = attrs.evolve(samples, values=np.arange(len(samples), dtype=float))
    best, clearest = None, _CLEAR
    for delay in range(Samples.LONGEST_DELAY + 1):
        commands, numbers = numbered.aligned(delay)
        rows = numbers.astype(int)
        if len(rows) > 3:
            tame = _tame(details[rows])
            commands, rows = commands[tame], rows[tame]
        if len(rows) < 3 or not np.ptp(commands, axis=0).any():
            continue
        swing = Swing.of(commands, details[rows])
        # A tenth of a picometre is rounding.
        clarity = rms(swing.response) / (math.sqrt(swing.doubt) * rms(swing.strays) + 1e-7)
        # Noise has all shapes, but frames that show other commands stray in the pattern's own.
        along = rms(swing.strays @ swing.response) / (swing.response @ swing.response + 1e-30)
        if clarity > clearest and along < _OUT_OF_STEP / math.sqrt(swing.doubt * len(rows)):
            best = delay, Samples(commands, samples.values[rows], samples.ticks[rows])
            clearest = clarity
    return best


def in_proportion(first: Swing, second: Swing, valid: Mask, actuators: int) -> bool:
    """Whether one pattern at two amplitudes did the same, as far as noise lets that be seen."""
    ratio = float(first.step @ second.step) / float(first.step @ first.step)
    maps = np.array([second.response, second.response - ratio * first.response, *first.strays])
    response, gap, *strays = _details(maps, valid, actuators)
    chance = rms(np.array(strays)) * math.sqrt(second.doubt + ratio**2 * first.doubt)
    overall, at_peak = _OUT_OF_PROPORTION
    return bool(
        rms(gap) < math.hypot(overall * rms(response), 3 * chance)
        and np.abs(gap).max() < at_peak * np.abs(response).max() + 6 * chance
    )


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0


def _coarse(maps: Array, valid: Mask, actuators: int) -> tuple[Array, Mask]:
    """Binned as far as the mirror's own detail allows, which takes out most of the noise."""
    cells = max(_CELLS_AN_ACTUATOR * actuators, _LEAST_CELLS)
    return binned(maps, valid, max(int(math.sqrt(valid.sum() / cells)), 1))


def _details(maps: Array, valid: Mask, actuators: int) -> Array:
    """Without the few broad shapes, in which a shaking table can follow any pattern by chance."""
    maps, valid = _coarse(maps, valid, actuators)
    values = maps[:, valid]
    if min(actuators, valid.sum()) >= _DETAILED:
        broad = np.linalg.qr(powers(2 * np.argwhere(valid) / valid.shape - 1, 2))[0]
        values = values - values @ broad @ broad.T
    return values


def _tame(values: Array) -> Mask:
    """All frames but one that is far from all the others."""
    distances = np.linalg.norm(values - np.median(values, axis=0), axis=1)
    tame: Mask = distances <= _WILD * np.sort(distances)[-2]
    return tame
