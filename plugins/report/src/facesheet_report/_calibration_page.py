"""The report of a calibration."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from facesheet import Calibration
from facesheet_report import _calibration_figures, _plots
from facesheet_report._page import Page, counted, listed, when


def write(calibration: Calibration, file: Path) -> Path:
    info, residuals = calibration.info, calibration.residuals_nm
    modes, actuators = calibration.model.influence.shape
    byline = (
        counted(actuators, "actuator"),
        counted(modes, "mode"),
        counted(len(residuals), "frame"),
        when(info.get("created")),
    )
    page = Page("Calibration report", file.name, byline)
    origin = "measured" if info.get("exponent_measured") else "assumed"
    page.headline(
        [
            ("The commands moved the surface by", info.get("signal_nm"), "nm RMS"),
            ("The fit leaves", _plots.mean(residuals**2) ** 0.5, "nm RMS"),
            (f"Exponent ({origin})", calibration.exponent, ""),
        ]
    )
    suspects = calibration.suspects()
    for state in ("dead", "weak"):
        if found := [actuator for actuator in suspects if suspects[actuator] == state]:
            page.alert(f"{state.capitalize()} actuators:", listed(found))
    exact = (
        "There are no more frames than unknowns, so the fit is exact and says nothing of noise."
        if np.isfinite(residuals).sum() <= actuators + 1
        else None
    )
    learned = (
        "A run revised this model. The strengths and the singular values are as it left them; the "
        "influence functions and the residual are as calibrated."
        if info.get("learned")
        else None
    )
    page.facts(
        {
            "Notes": info.get("notes"),
            "Method": info.get("method"),
            "Weak or dead actuators": None if suspects else "None found",
            "Wild frames, left out": listed(1 + np.flatnonzero(np.isnan(residuals))) or None,
            "Residual": exact,
            "Learned": learned,
        }
    )
    for title, draw in {
        "Influence functions": _calibration_figures.influence_functions,
        "Strengths": _calibration_figures.strengths,
        "Singular values and residual": _calibration_figures.conditioning,
    }.items():
        page.figure(title, partial(draw, calibration))
    page.heading("Bench")
    page.facts(_bench(info.get("bench", {})))
    # Any other name keeps its suffix, so that a calibration called x.html is not written over.
    stem = file.stem if file.suffix.lower() == ".npz" else file.name
    return page.write(file.with_name(f"{stem}.html"))


def _bench(signature: dict[str, object]) -> dict[str, object]:
    """What a reader knows a bench by; its digests mean nothing to the eye."""
    devices = [kind + fact for kind in ("mirror", "camera", "sensor") for fact in ("", " identity")]
    names = [*devices, "window size", "window origin", "window aperture", "basis"]
    values = {name.capitalize(): signature.get(name) for name in names}
    return {name: listed(v) if isinstance(v, list) else v for name, v in values.items()}
