"""The arrays of a calibration, from a model that `facesheet export` wrote."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.layout import Layout
from facesheet._files.kinds import blaming, reader_for
from facesheet._files.loading import about, head_of

_SINGLE = {"format", "content", "info", "exponent", "uncertainty", "scatter", "delay"}
_SINGLE |= {"curvature_left"}
_SEVERAL_AXES = {"influence", "positions", "neighbours", "grid", "valid", "influence_maps"}
_SEVERAL_AXES |= {"reference", "curvature_unmixing"}
_IMPORT = "`facesheet import` makes a calibration of other software's influence functions."


def read_exported(path: Path) -> dict[str, Any]:
    """As `Calibration.save` stores them. What an export lacks raises a KeyError or a ValueError."""
    file_format = reader_for(path, head_of(path))
    found = {}
    if file_format is not None and file_format.read_back is not None:
        with about(path), blaming(file_format, path):
            found = {name: np.asarray(d.values) for name, d in file_format.read_back(path).items()}
    arrays = {name: _as_stored(name, values) for name, values in found.items()}
    content = str(arrays.get("content"))
    if content == "result":
        raise InputError(
            f"{path} is a run's result, which holds no model. Give the run's folder, or export it "
            "with --model."
        )
    if content != "model":
        raise InputError(f"{path} is not a whole calibration, nor an exported model. {_IMPORT}")
    return {**_worked_out(arrays), **arrays}


def _as_stored(name: str, values: Any) -> Any:
    """MATLAB has no single values and no plain lists, and FITS no truth values."""
    native = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    if name in _SINGLE:
        return native.reshape(())
    if name == "neighbours":
        return native.astype(np.intp).reshape(-1, 2)
    if name == "grid":
        return native.astype(bool)
    return native if name in _SEVERAL_AXES else native.ravel()


def _worked_out(arrays: dict[str, Any]) -> dict[str, Any]:
    """What the first exports left out, and what is too empty for a format to hold."""
    positions, residuals_nm = arrays["positions"], arrays.get("residuals_nm", np.empty(0))
    spare = max(np.isfinite(residuals_nm).sum() - len(positions) - 1, 1)
    facts = {
        "residuals_nm": residuals_nm,
        "scatter": 1e-3 * np.sqrt(np.nansum(residuals_nm**2) / spare),
        "neighbours": np.empty((0, 2), np.intp),
    }
    if "uncertainty" not in arrays:
        layout = _layout(positions)
        facts |= {"neighbours": layout.neighbours, "grid": layout.mask}
        facts["uncertainty"] = _uncertainty(arrays, facts["scatter"], spare)
    return facts


def _layout(positions: Any) -> Layout:
    if not np.any(positions % 1) and 0 <= positions.min() <= positions.max() < 4 * len(positions):
        mask = np.zeros(positions.max(axis=0).astype(int) + 1, bool)
        mask[tuple(positions.T.astype(int))] = True
        if np.array_equal(np.argwhere(mask), positions):
            return Layout.from_mask(mask)
    return Layout.from_positions(positions)


def _uncertainty(arrays: dict[str, Any], scatter: float, spare: int) -> float:
    """A column's standard error. The steps of the drive had the size of signal / ‖influence‖."""
    signal = 1e-3 * float(json.loads(str(arrays["info"])).get("signal_nm") or 0)
    if not signal:
        return 0.0
    return float(scatter * np.linalg.norm(arrays["influence"]) / signal / spare**0.5)
