"""From a method's fit to the calibration that is stored."""

from __future__ import annotations

import json
from datetime import datetime
from typing import Any

import numpy as np

from facesheet._calibration.method import CalibrationGuide, Fit, Samples
from facesheet._calibration.stored import Calibration, check_model, picked_pixels
from facesheet._contract.errors import DeviceError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array
from facesheet._flow.projection import Projection
from facesheet._plugins.part import Part


def checked_fit(method: Part, guide: CalibrationGuide, modes: int) -> Fit:
    try:
        result = method.call("calibrate", guide)
    except DeviceError as error:  # the bench's fault, not the method's
        error.args = (str(error).removeprefix(f"{method.label}: "),)
        raise
    if not isinstance(result, Fit):
        raise method.breach("calibrate() must return a facesheet.Fit.")
    try:
        check_model(result.model, modes, guide.limits.layout.count)
        json.dumps(result.findings)
    except (ValueError, TypeError, AttributeError) as error:
        raise method.breach(f"its fit cannot be stored: {error}.") from error
    if not (0 < result.exponent < 100 and 0 <= result.model.delay <= Samples.LONGEST_DELAY):
        raise method.breach("its fit's exponent or delay is out of range.")
    if result.model.delay:
        frames = "1 frame" if result.model.delay == 1 else f"{result.model.delay} frames"
        guide.say(f"the sensor is {frames} late, and the loop allows for it.")
    return result


def finished(
    result: Fit, limits: DriveLimits, projection: Projection, info: dict[str, Any]
) -> Calibration:
    findings = dict(result.findings)
    if result._curvature is not None:
        findings["nonlinearity"] = 1 - float(result._curvature.left) ** 2
    return Calibration(
        model=result.model,
        exponent=result.exponent,
        layout=limits.layout,
        valid=projection.valid,
        influence_maps=_maps(result.model.influence, projection),
        residuals_nm=1e3 * np.asarray(result.residuals, dtype=float),
        _curvature=result._curvature,
        info={
            **findings,
            **info,
            "created": datetime.now().astimezone().isoformat(timespec="seconds"),
            "signal_nm": 1e3 * float(result.signal),
            "exponent_measured": bool(result.exponent != limits.exponent),
            "learned": False,
            "fixed": np.flatnonzero(~limits.free).tolist(),
        },
    )


def _maps(influence: Array, projection: Projection) -> Array:
    picked = picked_pixels(projection.valid.shape)
    valid = projection.valid[picked]
    return np.array(
        [np.where(valid, projection.synthesize(column)[picked], np.nan) for column in influence.T]
    )
