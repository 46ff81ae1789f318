"""What the model expects of a target, and whether the loop came near that."""

from __future__ import annotations

import math
from collections import deque
from functools import cached_property
from statistics import median
from typing import NamedTuple

from facesheet._contract.control import Estimate
from facesheet._contract.limits import DriveLimits
from facesheet._contract.solver import BoundedSolver
from facesheet._flow.projection import Projection

_LAST_FRAMES = 5
# Far above: a forecast knows neither the sensor's noise nor the mirror's nonlinearity.
_TIMES, _AND_NM = 2.0, 10.0


class Reach(NamedTuple):
    """What the model expects of its best command."""

    beyond_nm: float
    saturated: int
    caps: list[str]


class Forecast:
    def __init__(self, estimate: Estimate, limits: DriveLimits, projection: Projection) -> None:
        self._estimate, self._limits, self._to_nm = estimate, limits, projection.rms_nm_per_um
        self._errors: deque[float] = deque(maxlen=_LAST_FRAMES)

    @cached_property
    def reach(self) -> Reach:
        estimate, limits = self._estimate, self._limits
        best = BoundedSolver(limits).solve(estimate.gram, estimate.pull, estimate.drive)
        step, command = best - estimate.drive, limits.to_command(best)
        cost = estimate.cost + float(step @ (estimate.gram @ step - 2 * estimate.pull))
        low, high = limits.command_range
        at_limit = ((command <= low + 1e-9) | (command >= high - 1e-9)) & limits.free
        beyond_nm = self._to_nm * math.sqrt(max(cost, 0.0))
        return Reach(beyond_nm, int(at_limit.sum()), limits._caps_reached(command))

    def see(self, error_um: float) -> None:
        self._errors.append(error_um)

    def is_far_below(self, error_um: float, times: float = _TIMES) -> bool:
        error_nm = self._to_nm * error_um
        return error_nm > _AND_NM and error_nm > times * self.reach.beyond_nm + _AND_NM

    def missed(self) -> str | None:
        """A note, if the last frames lay far above the forecast."""
        if not self._errors:
            return None
        ended_um = min(median(self._errors), self._errors[-1] * _TIMES)
        if not self.is_far_below(ended_um):
            return None
        ended_nm = self._to_nm * ended_um
        return (
            f"the run ended at {ended_nm:.0f} nm RMS in the basis's modes, far above the "
            f"{self.reach.beyond_nm:.1f} nm that the calibration forecast. It may need more "
            "iterations; or the room or the sensor is restless; or the bench has changed since it "
            "was calibrated, which `facesheet doctor` can show."
        )
