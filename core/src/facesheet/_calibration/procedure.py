"""A calibration from its first command to its result."""

from __future__ import annotations

import math
from datetime import datetime
from typing import Any

import attrs
import numpy as np

from facesheet._calibration import exponent
from facesheet._calibration.collect import Collector
from facesheet._calibration.fit import fit
from facesheet._calibration.stored import Calibration
from facesheet._contract.types import Array
from facesheet._flow.projection import Projection
from facesheet._profile.tables import CalibrationTable

_MAP_PX = 48


def total_frames(table: CalibrationTable, commands: Array) -> int:
    return len(commands) + table.measure_exponent * exponent.frame_count(commands.shape[1])


def calibrate(
    collector: Collector,
    commands: Array,
    table: CalibrationTable,
    refine: bool,
    info: dict[str, Any],
) -> Calibration:
    """With `refine`, the frames may correct the declared exponent."""
    limits = collector.guard.limits
    rows = collector.collect(commands)
    result = fit(limits.to_drive(commands), rows)
    found = declared = limits.exponent
    if table.measure_exponent:
        strengths = np.linalg.norm(result.model.influence, axis=0)
        found = exponent.measure_exponent(
            collector.coefficients, limits, collector.guard.rest, strengths
        )
    elif refine:
        found = exponent.refine_exponent(commands, rows, np.isfinite(result.residuals), declared)
    if found != declared:
        limits = attrs.evolve(limits, exponent=found)
        del result  # as large as the frames
        result = fit(limits.to_drive(commands), rows)
    return Calibration(
        model=result.model,
        exponent=limits.exponent,
        layout=limits.layout,
        valid=collector.projection.valid,
        influence_maps=_maps(result.model.influence, collector.projection),
        residuals_nm=1e3 * result.residuals,
        info={
            **info,
            "method": table.method,
            "created": datetime.now().astimezone().isoformat(timespec="seconds"),
            "signal_nm": 1e3 * result.signal,
            "exponent_measured": found != declared,
            "learned": False,
        },
    )


def _maps(influence: Array, projection: Projection) -> Array:
    stride = math.ceil(max(projection.valid.shape) / _MAP_PX)
    picked = tuple(slice(min(stride, size) // 2, None, stride) for size in projection.valid.shape)
    valid = projection.valid[picked]
    return np.array(
        [np.where(valid, projection.synthesize(column)[picked], np.nan) for column in influence.T]
    )
