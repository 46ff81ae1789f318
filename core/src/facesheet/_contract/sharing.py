"""How the members of a group share the shapes that more than one of them can make."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag, eigh

from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array

# Members oppose each other in a move that leaves less than this of their own squared surfaces.
_CANCELLED = 0.05
# Such a move must show on the surface by this share of what the weakest member does with the same
# stroke. Much less, and a calibration's errors pass for a gain; much more, and real gains are lost.
_PRICE = 0.015


class Sharing:
    """A cost (g − home)ᵀ weight (g − home) on the moves in which members oppose each other.

    Nothing else holds those moves, since the sensor hardly sees them. The cost is least when the
    members use least of their ranges, so the stroke goes to the one that has most.
    """

    def __init__(self, limits: DriveLimits, gram: Array) -> None:
        low, high = limits.drive_range
        span = high - low
        whole = gram * np.outer(span, span)  # for moves in shares of each actuator's range
        own = [whole[part, part] for part in limits.spans.values()]
        strengths = [float(np.linalg.eigvalsh(block)[-1]) for block in own]
        price = _PRICE**2 * min((each for each in strengths if each > 0), default=1.0)
        apart = block_diag(*own) + price * np.eye(len(span))
        left, moves = eigh(whole, apart)
        opposed = np.linalg.qr(moves[:, left < _CANCELLED])[0]
        opposed /= np.where(limits.free, span, np.inf)[:, None]
        self.weight: Array = price * opposed @ opposed.T
        self.home = limits.to_drive(np.mean(limits.command_range, axis=0))
