"""The report of a calibration."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from facesheet import Calibration
from facesheet_report import _calibration_figures, _plots
from facesheet_report._page import Page, counted, frames_taken, listed, when

_SHOWN_ELSEWHERE = {
    "bench",
    "notes",
    "method",
    "created",
    "frames",
    "signal_nm",
    "exponent_measured",
    "learned",
}
_FINDINGS = {
    "spread": ("Spread of the commands", "{:.3g}"),
    "fixed": ("Fixed actuators", "{}"),
    "pitch_px": ("Pitch", "{:.2f} px"),
    "rotation_deg": ("Turn", "{:.1f}° anticlockwise"),
    "mirrored": ("Mirrored", "{}"),
    "mirror_centre": ("The mirror's centre", "{} of the window"),
    "sign": ("Sign", "{:+g}, where +1 is toward the light for a higher command"),
    "coupling": ("Coupling to a neighbour", "{:.0%}"),
    "held_out_error": ("Error on frames not fitted", "{:.1%} of their signal"),
    "nonlinearity": (
        "Nonlinearity",
        "It explains {:.0%} of the squared residual. Open loop allows for it.",
    ),
    "moved_px": ("Moved since the old calibration", "{} px"),
    "turned_deg": ("Turned since then", "{:.1f}° anticlockwise"),
}


def write(calibration: Calibration, file: Path) -> Path:
    info, residuals = calibration.info, calibration.residuals_nm
    modes, actuators = calibration.model.influence.shape
    byline = (
        counted(actuators, "actuator"),
        counted(modes, "mode"),
        frames_taken(calibration),
        when(info.get("created")),
    )
    page = Page("Calibration report", file.name, byline)
    origin = "measured" if info.get("exponent_measured") else "assumed"
    page.headline(
        [
            ("The commands moved the surface by", info.get("signal_nm") or None, "nm RMS"),
            (
                "The fit leaves",
                _plots.mean(residuals**2) ** 0.5 if len(residuals) else None,
                "nm RMS",
            ),
            (f"Exponent ({origin})", calibration.exponent, ""),
        ]
    )
    suspects = calibration.suspects()
    for state in ("dead", "weak"):
        if found := [actuator for actuator in suspects if suspects[actuator] == state]:
            page.alert(f"{state.capitalize()} actuators:", listed(found))
    exact = (
        "There are no more frames than unknowns, so the fit is exact and says nothing of noise."
        if 0 < np.isfinite(residuals).sum() <= actuators + 1 and "held_out_error" not in info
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
            **_findings(calibration),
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


def _findings(calibration: Calibration) -> dict[str, object]:
    """What the method found, by name if it is known here, and else by its key."""
    found = {key: value for key, value in calibration.info.items() if key not in _SHOWN_ELSEWHERE}
    rows: dict[str, object] = {}
    for key, value in found.items():
        name, form = _FINDINGS.get(key, (key, "{}"))
        value = {True: "yes", False: "no"}[value] if isinstance(value, bool) else value
        try:
            rows[name] = None if value in (None, [], {}) else form.format(value)
        except (TypeError, ValueError):  # another method means something else by it
            rows[key] = value
    if delay := calibration.model.delay:
        rows["The sensor is late by"] = counted(delay, "frame")
    return rows


def _bench(signature: dict[str, object]) -> dict[str, object]:
    """What a reader knows a bench by; its digests mean nothing to the eye."""
    devices = [kind + fact for kind in ("mirror", "camera", "sensor") for fact in ("", " identity")]
    names = [*devices, "window size", "window origin", "window aperture", "basis"]
    values = {name.capitalize(): signature.get(name) for name in names}
    return {name: listed(v) if isinstance(v, list) else v for name, v in values.items()}
