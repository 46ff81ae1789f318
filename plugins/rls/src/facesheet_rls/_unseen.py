"""The error that the sensor would not report, as a quadratic in the drive."""

import numpy as np

import facesheet
from facesheet import Array, Mask

# All are squares, relative to an actuator's own effect.
_NOTHING, _BLIND, _HALF_SEEN = 3e-4**2, 0.03**2, 0.3**2  # what effects leave when they cancel
_HIDDEN = 0.3**2  # what a pattern that does not show is taken to do, beside a middling one
_FAINT, _FIRM = 0.3, 3.0  # of the squared uncertainty: at first, and once they have done harm


class Unseen:
    def __init__(
        self, gram: Array, uncertainty: float, limits: facesheet.DriveLimits, seen: Mask
    ) -> None:
        count = len(gram)
        self.gram, self._weights = np.zeros_like(gram), np.zeros(count)
        self._members = list(limits.spans.values()) or [slice(None)]
        noise = np.zeros(count)
        for member in self._members:
            well = np.arange(count)[member][seen[member]]
            if well.size:
                block = np.ix_(well, well)
                self._weights[well] = gram.diagonal()[well] / gram.diagonal()[well].sum()
                self.gram[block] = _cancelling(gram[block], self._weights[well], uncertainty)
                noise[member] = uncertainty**2 + _BLIND * gram.diagonal()[well].max()
        # An actuator that hardly shows above the calibration's noise follows its neighbours.
        faint = noise**3 / (noise**2 + (gram.diagonal() / 4) ** 2 + 1e-300) * limits.free
        steps = np.zeros_like(gram)
        steps[limits.layout.both_ways] = -0.25
        steps -= np.diag(steps.sum(1))
        self._following = steps.T @ (faint[:, None] * steps)
        self.gram += _FAINT * self._following

    def stiffen(self) -> Array:
        """Hold the faint actuators firmly. Returns what that adds to `gram`."""
        added: Array = (_FIRM - _FAINT) * self._following
        self.gram += added
        return added

    def slope(self, drive: Array, gains: Array) -> Array:
        about = drive.copy()
        for member in self._members:
            about[member] -= self._weights[member].dot(drive[member])
        slope: Array = self.gram.dot(gains * about)
        return slope


def _cancelling(gram: Array, weights: Array, uncertainty: float) -> Array:
    """Where actuators that each show well cancel, the sensor is likelier blind than they are."""
    strength = np.sqrt(gram.diagonal())
    shown, patterns = np.linalg.eigh(gram / strength / strength[:, None])
    # Broad actuators, such as a bimorph's, truly cancel. What they leave stands above the noise.
    level = min(uncertainty**2 / np.median(gram.diagonal()) or _BLIND, _BLIND)
    # The more patterns it misses wholly, the more of the next ones it mistakes for others.
    level += np.mean(shown < _NOTHING)
    middling = min(np.median(shown[shown >= _NOTHING]), 1.0)
    hidden = _HIDDEN * middling / (1 + (shown / min(level, _HALF_SEEN)) ** 2)
    shapes = patterns.T * strength * np.sqrt(hidden)[:, None]
    shapes -= np.outer(shapes.sum(1), weights)  # a move of all together is smooth, and left free
    hidden_gram: Array = shapes.T @ shapes
    return hidden_gram
