"""The report of a run: how it ended, its figures, and what it was made with."""

from __future__ import annotations

import contextlib
from functools import partial
from pathlib import Path

import numpy as np

from facesheet import Calibration, InputError, RunRecord
from facesheet_report import _aberrations, _limits, _plots, _run_figures
from facesheet_report._page import Page, counted, frames_taken, is_known, listed, when

_CLEARLY_WORSE = 1.2
_ENDINGS = {
    "failed": "The run failed.",
    "interrupted": "The run was interrupted.",
    "unfinished": "The run is unfinished.",
}
_NO_ENDING = "It recorded no ending: it was killed, its disk was full, or it is still going."


def write(record: RunRecord) -> Path:
    info, frames = record.info, len(record.history.get("iteration", ()))
    status = str(info.get("status", "unfinished"))
    byline = status.capitalize(), counted(frames, "iteration"), when(info.get("started"))
    page = Page("Run report", info.get("profile") or record.folder.name, byline)
    if status != "done":
        reason = info.get("error") or (_NO_ENDING if status == "unfinished" else "")
        page.alert(_ENDINGS.get(status, f"The run is {status}."), reason)
    calibration = None
    with contextlib.suppress(InputError):
        calibration = record.calibration()
    _lead(page, record, frames, _notes(record, calibration))
    if frames:
        _limits.add(page, record)
        page.heading("The result")
    _figures(page, record, frames)
    _provenance(page, record, calibration)
    return page.write(record.folder / "report.html")


def _lead(page: Page, record: RunRecord, frames: int, notes: list[str]) -> None:
    info = record.info
    since = int(record.shapes.get("first_iteration", 1))
    rms, inner, true = (
        record.history.get(name, np.empty(0))[since - 1 :].tolist() or [None]
        for name in ("rms_nm", "inner_rms_nm", "true_rms_nm")
    )
    errors_nm = {
        "Last error": rms[-1],
        "Best": min(filter(is_known, rms), default=None),
        "Best, inner region": min(filter(is_known, inner), default=None),
        "Least-squares start" if since == 1 else "First frame": rms[0],
        "True error (simulated)": true[-1],
        "Floor (simulated)": info.get("floor_nm"),
    }
    page.headline([*((name, nm, "nm RMS") for name, nm in errors_nm.items()), *_in_waves(record)])
    reach = floor = targets = None
    if is_known(info.get("beyond_reach_nm")):
        target = "the target" if since == 1 else "the first target"
        reach = f"{info['beyond_reach_nm']:.1f} nm RMS of {target} was the calibration's forecast"
        if is_known(info.get("expected_saturated")):
            reach += f", with {counted(info['expected_saturated'], 'actuator')} at a limit"
    if is_known(info.get("floor_nm")):
        floor = (
            "The true error is the last frame's, free of the sensor's faults. The floor is the "
            "least true error that an allowed command reaches"
        )
        if is_known(info.get("floor_inner_nm")):
            floor += f"; that command leaves {info['floor_inner_nm']:.1f} nm in the inner region"
        floor += "."
    if since > 1:
        targets = f"All but the convergence is of the last target, set at iteration {since}."
    if stuck := info.get("stuck"):
        page.alert("Dead or stuck actuators:", listed(stuck))
    if suspects := info.get("suspects"):
        page.alert("Dead or weak in the calibration:", ", ".join(map(str, suspects)))
    page.facts(
        {
            "Notes": notes,
            "Several targets": targets,
            "Beyond the mirror's reach": reach,
            "Dead or stuck actuators": "None reported"
            if frames and not (stuck or suspects)
            else None,
            "Simulated mirror": floor,
            "Frame rate": _pace(record),
        }
    )


def _notes(record: RunRecord, calibration: Calibration | None) -> list[str]:
    """The run's own, then those of a stored calibration that it began from."""
    own = list(record.info.get("notes") or ())
    earlier = (calibration and calibration.info.get("notes")) or []
    return own + [f"From the calibration: {note}" for note in earlier if note not in own]


def _in_waves(record: RunRecord) -> list[tuple[str, object, str]]:
    if not is_known(wavelength_nm := record.info.get("wavelength_nm")):
        return []
    summary, at = record.summary(), f"at {wavelength_nm:g} nm"
    return [
        ("Last wavefront", summary["rms_waves"], f"waves RMS {at}"),
        ("Strehl ratio", summary["strehl"], at),
    ]


def _pace(record: RunRecord) -> str | None:
    if not is_known(rate := record.info.get("frame_rate_hz")):
        return None
    spent = (record.info.get("frame_time_ms") or {}).items()
    return (
        f"{rate:.1f} Hz. A frame's time in ms: {listed(f'{name} {ms:.2f}' for name, ms in spent)}"
    )


def _figures(page: Page, record: RunRecord, frames: int) -> None:
    figures = {}
    if record.shapes:
        figures["Surfaces"] = _run_figures.surfaces
        if _ended_worse(record):
            figures["The last frame's error"] = _run_figures.last_errors
        if _aberrations.is_round(record):
            figures["Aberrations"] = _aberrations.aberrations
        figures["Coefficients"] = _run_figures.coefficients
        figures["Cross-sections"] = _run_figures.cross_sections
    elif frames:
        page.paragraph("The record holds no surfaces, so only the convergence is drawn.")
    else:
        page.paragraph("The record holds no frame of the control loop, so there are no figures.")
    if frames:
        figures["Convergence"] = _run_figures.convergence
    if record.shapes:
        figures["Command"] = _run_figures.command
    for title, draw in figures.items():
        page.figure(title, partial(draw, record))


def _ended_worse(record: RunRecord) -> bool:
    try:
        best, last = (_run_figures.error_nm(record, which) ** 2 for which in ("best", "last"))
    except (KeyError, ValueError):  # the figure of the surfaces says what is wrong
        return False
    return _plots.mean(last) > _CLEARLY_WORSE**2 * _plots.mean(best) + 1e-6


def _provenance(page: Page, record: RunRecord, calibration: Calibration | None) -> None:
    info = record.info
    parts, versions = info.get("parts") or {}, info.get("versions") or {}
    if calibration is not None:  # a stored one need not be by the profile's method
        about = calibration.info
        made = about.get("method"), frames_taken(calibration), when(about.get("created"))
        parts = {**parts, "calibration": listed(filter(None, made))}
    page.heading("Bench")
    page.facts(
        {
            **{kind.capitalize(): name for kind, name in parts.items()},
            "Finished": when(info.get("finished")),
            "Versions": listed(f"{name} {number}" for name, number in versions.items()) or None,
        }
    )
    with contextlib.suppress(OSError):
        profile = (record.folder / "profile.toml").read_text("utf-8", errors="replace")
        page.listing("The profile, with every default written out", profile)
