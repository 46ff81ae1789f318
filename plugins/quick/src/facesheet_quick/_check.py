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
# One misplaced actuator leaves half the signal, but only around itself.
_GOOD_ANYWHERE = 0.4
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
        misses: Array,
        pitch: float,
    ) -> Check:
        """`misses` are the fitted frames', in coefficients."""
        seen = guide.project(swing.response)
        miss = seen - influence @ swing.step
        noise = math.sqrt(np.mean([np.sum(guide.project(stray) ** 2) for stray in swing.strays]))
        # One pattern may happen to spare an error. Differences leave slow air out.
        changes = np.diff(misses, axis=0) / math.sqrt(2)
        overall, worst = _overall_and_worst(guide, changes, pitch)
        return cls(
            signal=float(np.linalg.norm(seen)),
            miss=float(np.linalg.norm(miss)),
            fitted=math.sqrt(max(overall**2 - (2 * noise) ** 2, 0.0)),
            worst=max(_overall_and_worst(guide, miss[None], pitch)[1], worst - 4 * noise),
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


def _overall_and_worst(guide: CalibrationGuide, rows: Array, pitch: float) -> tuple[float, float]:
    valid, overall = guide.valid, math.sqrt(np.sum(rows**2) / len(rows))
    squares = np.sum([guide.synthesize(row) ** 2 for row in rows], axis=0) * valid
    around = blurred(squares, valid, pitch / 2)[valid]
    return overall, overall * math.sqrt(around.max() / (around.mean() + 1e-30))
