"""The report's verdicts, in rooms where the cause is known."""

from pathlib import Path

import numpy as np
import pytest
from prysm.polynomials import zernike_nm

import facesheet
from facesheet_report import _aberrations, _run_figures, _run_page
from facesheet_report._budget import DRIFT, NOISE, REACH, UNSETTLED, VIBRATION, budget
from facesheet_report._page import Page

BENCH = """
mirror = { use = "sim-piezo", across = 6, field_px = [40, 40], pitch_px = 7 }
sensor = { use = "sim-surface", noise_nm = 1, sees_piston = false }
window = { size = 32, aperture = "circle" }
basis = { use = "zernike", modes = 66 }
estimator = { use = "fixed" }
controller = { use = "integrator" }
calibration = { samples = 80 }
target = { terms_um = { defocus = 0.1 } }
"""
TUNED = {"estimator.use": "rls", "controller.use": "dual-update"}


def room(**keys):
    return {f"mirror.room.{key}": value for key, value in keys.items()}


def recorded(keys, frames):
    Path("bench.toml").write_text(BENCH)
    with facesheet.Bench("bench.toml", keys, out="run") as bench:
        bench.run(frames)
    return facesheet.RunRecord.load("run")


@pytest.fixture
def text_of(read_page, monkeypatch):
    """A record's page, without the time that its pictures take."""
    monkeypatch.setattr(Page, "figure", lambda page, title, draw: page.paragraph(f"[{title}]"))
    return lambda record: read_page(_run_page.write(record)).text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"sensor.noise_nm": 20}, NOISE),
        (room(flicker=0.1), NOISE),
        ({"target.terms_um": {"6,0": 0.1}, **TUNED}, REACH),
        (room(vibration_nm=20), VIBRATION),
        (room(hum_nm=30, delay_frames=1), VIBRATION),
        (room(air_nm=60, air_memory_frames=20), DRIFT),
        (room(drift_nm_per_frame=5), DRIFT),
        ({**room(air_nm=100, air_memory_frames=300), **TUNED}, DRIFT),
        ({"controller.gain": 0.0, "mirror.fault": {"after_commands": 80, "gain": 0.5}}, UNSETTLED),
    ],
)
def test_the_cause_is_found_and_the_parts_add_up(keys, cause):
    record = recorded(keys, 120)
    found = budget(record.trace)
    whole = np.mean(record.history["rms_nm"][-found.frames :] ** 2)
    assert sum(nm**2 for nm in found.causes_nm.values()) == pytest.approx(whole, rel=0.02)
    assert found.causes_nm[cause] ** 2 > whole / 2
    hum = 1 / 4.3 if "mirror.room.hum_nm" in keys else None
    assert found.hum == pytest.approx(hum, abs=0.01)


def test_a_long_run_has_a_spectrum_and_a_bounded_trace(read_page, monkeypatch):
    monkeypatch.setattr("facesheet._flow.trace._FRAMES", 64)
    record = recorded(room(hum_nm=30, hum_period_frames=8), 200)
    np.testing.assert_array_equal(record.trace["rms_nm"], record.history["rms_nm"][-64:])
    page = read_page(_run_page.write(record))
    assert {"Spectrum", "Aberrations"} <= set(page.pictures)
    assert "The largest part: vibration." in page.text
    assert "one cycle in 8 frames" in page.text
    assert f"Frame rate {record.info['frame_rate_hz']:.1f} Hz" in page.text


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"target.terms_um": {"tilt-x": 8.0}}, "are at a limit. Ask for less"),
        ({"target.terms_um": {"4": 0.5}, "drive.max_sum_abs": 1.0}, "the cap max_sum_abs"),
    ],
)
def test_a_lack_of_stroke_is_told_from_one_of_fineness(keys, advice, text_of):
    text = text_of(recorded({**TUNED, **keys}, 10))
    assert "The largest part: the mirror's reach." in text
    assert advice in text
    assert "[Spectrum]" not in text


def test_a_fixed_actuator_is_not_saturated():
    record = recorded({"drive.fixed": {"0": 0.0}, "target.terms_um": {}, **TUNED}, 2)
    command = record.shapes["last_command"][1:]
    assert f"Saturated: {np.sum(abs(command - 0.5) > 0.499999)} " in _run_figures.command(record)[1]


def test_waves_and_strehl_are_the_wavefronts(cli, text_of):
    Path("bench.toml").write_text(BENCH)
    keys = "run.wavelength_nm=500", "sensor.noise_nm=15", "run.iterations=2"
    result = cli("run", "bench.toml", *(f"--set={key}" for key in keys), "--out", "run")
    summary = (record := facesheet.RunRecord.load("run")).summary()
    assert summary["rms_waves"] == pytest.approx(2 * summary["rms_nm"] / 500)
    # Maréchal's formula is exact for a normal error.
    assert summary["strehl"] == pytest.approx(
        np.exp(-((2 * np.pi * summary["rms_waves"]) ** 2)), 0.002
    )
    for text in (result.out, text_of(record)):
        assert f"Strehl ratio {summary['strehl']:.3f}" in text


@pytest.mark.parametrize(
    ("keys", "turn"),
    [
        ({"basis": {"use": "walsh"}, "window.aperture": "square", "sensor.pupil_px": 32}, 0),
        ({"basis.rotation_deg": 30, "window.obscuration": 0.3}, np.radians(30)),
    ],
)
def test_the_errors_zernikes_are_prysms_in_any_basis(keys, turn):
    record = recorded({**keys, "target.terms_um": {}}, 1)
    y, x = (np.indices((32, 32)) - 15.5) / 16
    wanted = {"coma-x": (3, 1, 20), "quadrafoil-y": (4, -4, -7), "spherical": (4, 0, 5)}
    polar = np.hypot(y, x), np.arctan2(y, x) - turn
    error = sum(1e-3 * nm * zernike_nm(n, m, *polar) for n, m, nm in wanted.values())
    record.shapes["last_surface"] = record.shapes["target"] + error
    assert _aberrations.is_round(record)
    terms, left = _aberrations.terms_nm(record)
    del terms["piston"]
    assert terms == pytest.approx({name: wanted.get(name, [0])[-1] for name in terms}, abs=1e-6)
    assert left < 1e-6


@pytest.mark.parametrize(
    "window", [{"aperture": "square"}, {"aperture": "ellipse", "size": [32, 22]}]
)
def test_other_pupils_are_not_round(window):
    assert not _aberrations.is_round(recorded({"window": window}, 1))


def test_the_inner_error_leaves_out_what_the_loop_does():
    record = recorded({"target.ignore": ["defocus"], "target.terms_um": {"spherical": 0.3}}, 2)
    inner = _run_figures.error_nm(record, "last", record.info["inner_margin_px"])
    assert np.sqrt(np.nanmean(inner**2)) == pytest.approx(record.history["inner_rms_nm"][-1])


@pytest.mark.parametrize(
    ("resolution_px", "told"), [(2, None), (5.5, "barely finer"), (9, "coarser")]
)
def test_a_coarse_sensor_is_called_optimistic(resolution_px, told, text_of, monkeypatch):
    sensor = "facesheet_sim._surface.SurfaceSensor.resolution_px"
    monkeypatch.setattr(sensor, resolution_px, raising=False)
    record = recorded({}, 2)
    for text in (" ".join(record.summary()["notes"]), text_of(record)):
        assert ("the sensed error is optimistic" in text) == bool(told)
        assert not told or f"the sensor is {told} than the mirror" in text
