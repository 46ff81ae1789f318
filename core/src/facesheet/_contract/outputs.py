"""What leaves the loop: frames for observers."""

from __future__ import annotations

from typing import Protocol

import attrs

from facesheet._contract.later import deferrable
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array


@deferrable("surface", "coefficients", "target_coefficients")
@attrs.frozen(eq=False, kw_only=True)
class Frame:
    """One iteration: a command, and what was measured under it. Its arrays never change.

    From a late sensor, `command` is the earlier one that the frame shows.
    """

    iteration: int
    command: Array
    limits: DriveLimits
    surface: Array
    """The window in µm; NaN where there is no data. Free shapes are set to the target's."""
    target: Array
    coefficients: Array
    """Fitted to the pixels that have data. Unseen piston and ignored shapes read zero."""
    target_coefficients: Array
    rms_nm: float
    inner_rms_nm: float
    control_error_nm: float
    model_error_nm: float
    true_rms_nm: float
    """The error free of the sensor's faults, from a simulated mirror; otherwise NaN."""
    stuck: tuple[int, ...]


class Observer(Protocol):
    """Watches a run. It may add `calibrating(done, total)` and `close()`."""

    def observe(self, frame: Frame) -> None:
        """Called for each frame, once the next command is on its way."""
