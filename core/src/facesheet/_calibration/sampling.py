"""Whether the sensor is too coarse to see all that the mirror does."""

from __future__ import annotations

import math

import numpy as np

from facesheet._calibration.stored import Calibration

# Samples from one actuator to the next. With fewer, the mirror's finest ripple is seen only
# faintly, and its first overtone not at all.
SHARP = 1.45
_BEYOND_DOUBT = 5.0
_IN_VIEW = 0.5  # of a well-seen actuator's strength


def optimism(calibration: Calibration, resolution_px: float) -> str | None:
    """A note, if the sensed error is to be doubted."""
    strengths = calibration.strengths_um
    in_view = np.count_nonzero(strengths > _IN_VIEW * np.percentile(strengths, 90))
    pitch_px = math.sqrt(calibration.valid.sum() / max(in_view, 1))
    if pitch_px < _BEYOND_DOUBT * resolution_px and (placement := calibration.placement()):
        pitch_px = placement.pitch_px
    if pitch_px >= SHARP * resolution_px:
        return None
    return (
        f"the sensor is {'coarser' if pitch_px < resolution_px else 'barely finer'} than the "
        f"mirror: its samples are {resolution_px:.3g} px apart, and the actuators about "
        f"{pitch_px:.2g}. It misses the mirror's finest shapes, so the sensed error is optimistic: "
        "the true one can be several times as large."
    )
