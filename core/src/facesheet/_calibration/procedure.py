"""From a method's fit to the calibration that is stored."""

from __future__ import annotations

import json
from datetime import datetime
from numbers import Real
from typing import Any

import attrs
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
        result = _storable(result)
    except (ValueError, TypeError, AttributeError) as error:
        raise method.breach(f"its fit cannot be stored: {error}.") from error
    if not result.model.influence.any():
        raise method.breach("its model's influence is all zero.")
    if not (0 < result.exponent < 100 and 0 <= result.model.delay <= Samples.LONGEST_DELAY):
        raise method.breach("its fit's exponent or delay is out of range.")
    if result.model.delay:
        frames = "1 frame" if result.model.delay == 1 else f"{result.model.delay} frames"
        guide.say(f"the sensor is {frames} late, and the loop allows for it.")
    return result


def _storable(result: Fit) -> Fit:
    for name in ("exponent", "signal"):
        if not isinstance(getattr(result, name), Real):
            raise TypeError(f"its {name} must be a number")
    if np.ndim(result.residuals) != 1:
        raise TypeError("its residuals must be one number a frame")
    if not isinstance(result.findings, dict):
        raise TypeError("its findings must be a dict")
    findings = json.dumps(result.findings, default=lambda value: value.tolist())
    residuals = np.asarray(result.residuals, dtype=float)
    return attrs.evolve(result, findings=json.loads(findings), residuals=residuals)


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
        residuals_nm=1e3 * result.residuals,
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
