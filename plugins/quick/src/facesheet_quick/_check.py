"""Try a model on a pattern that it was not fitted to."""

from __future__ import annotations

import math

import attrs
import numpy as np

from facesheet import Array, CalibrationGuide
from facesheet_quick._frames import blurred
from facesheet_quick._swing import Swing

# Of the signal. The loop takes an error of this size out in a frame or two.
_GOOD = 0.2
# Two swapped cables leave more than the whole signal, but only around those two.
_GOOD_ANYWHERE = 0.7
_MOST_EXCUSED = 0.35  # with more noise than this, any model would pass


@attrs.frozen
class Check:
    """Sizes are RMS in µm, of what the basis holds."""

    signal: float
    miss: float
    fitted: float
    """What the fitted frames show of the model's error, beyond all doubt of noise."""
    worst: float
    """The miss over about an actuator's area, where it is largest."""
    noise: float
    """Of one frame."""
    chance: float
    """The miss that noise alone would leave."""
    step: float
    """The length of the pattern's step in drive."""

    @classmethod
    def of(
        cls,
        guide: CalibrationGuide,
        influence: Array,
        swing: Swing,
        residuals: Array,
        pitch: float,
    ) -> Check:
        """`residuals` are the fitted frames', in coefficients."""
        valid, seen = guide.valid, guide.project(swing.response)
        miss = seen - influence @ swing.step
        noise = math.sqrt(np.mean([np.sum(guide.project(stray) ** 2) for stray in swing.strays]))
        squares = blurred(guide.synthesize(miss) ** 2 * valid, valid, pitch / 2)[valid]
        # One pattern may happen to spare a broad error. Differences leave slow air out.
        unsteady = np.sum(np.diff(residuals, axis=0) ** 2, axis=1).mean() / 2
        return cls(
            fitted=math.sqrt(max(unsteady - (2 * noise) ** 2, 0.0)),
            signal=float(np.linalg.norm(seen)),
            miss=float(np.linalg.norm(miss)),
            worst=float(np.linalg.norm(miss)) * math.sqrt(squares.max() / (squares.mean() + 1e-30)),
            noise=noise,
            chance=noise * math.sqrt(swing.doubt),
            step=float(np.linalg.norm(swing.step)),
        )

    @property
    def error(self) -> float:
        """The model's own part of the miss."""
        return math.sqrt(max(self.miss**2 - self.chance**2, self.fitted**2))

    def is_good(self, allowance: float = 0.0) -> bool:
        """With so many times the miss that noise would leave."""
        if self.chance > _MOST_EXCUSED * self.signal:
            return False
        excused = allowance * self.chance
        overall = max(self.miss, self.fitted) < math.hypot(_GOOD * self.signal, excused)
        return overall and self.worst < math.hypot(_GOOD_ANYWHERE * self.signal, 2 * excused)
