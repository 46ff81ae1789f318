"""Following spots, and the short signal, are shortcuts that change no result."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import facesheet
from facesheet_shack_hartmann import _compiled, _fit, _tracker
from facesheet_shack_hartmann._levels import Levels
from facesheet_shack_hartmann._sensor import ShackHartmann
from facesheet_shack_hartmann._windows import Windows
from support.spot_camera import PITCH, RADIUS, SHAPE, SURFACES, Camera, error_nm, opened


def counting(owner, name):
    return mock.patch.object(owner, name, wraps=getattr(owner, name))


def test_moving_spots_are_followed_to_where_a_search_finds_them():
    camera = Camera(turn_deg=5)
    sensor, fresh, grab = opened(camera), opened(Camera(turn_deg=5)), camera.grab
    with counting(_tracker, "find_spots") as searches:
        for size in np.linspace(0, 2, 15):
            camera.surface = lambda x, y, size=size: size * (SURFACES["coma"](x, y) + x * y)
            frame = grab()
            camera.grab = fresh._camera.grab = lambda frame=frame: frame
            followed = sensor.measure()
    assert searches.call_count == 1
    assert 1e3 * np.nanstd(followed - fresh.measure()) < 0.3


@pytest.mark.parametrize("pitches", [1, -1j, 2 + 1j])
def test_a_jump_by_whole_pitches_is_not_taken_for_rest(pitches):
    camera = Camera()
    sensor = opened(camera)
    for shift in (0, pitches, 0, pitches, 0):
        camera.jitter = shift * PITCH
        sensor.measure()
        moved = (sensor.spots_px - sensor.reference_px) @ [1j, 1]
        assert moved == pytest.approx(camera.jitter, abs=0.05)


def test_a_flickering_spot_costs_one_search_and_no_new_fit_or_map():
    camera = Camera()
    sensor, maps = opened(camera), set()
    camera.surface = SURFACES["dome"]
    sensor.measure()
    with counting(_tracker, "find_spots") as searches, counting(_fit, "_Factor") as factors:
        for peak in (0, 2500) * 4:
            camera.peaks[40] = peak
            maps.add(sensor.signal().map)
            assert np.isnan(sensor.slopes[:, 0]).sum() == (not peak)
    assert (searches.call_count, factors.call_count, len(maps)) == (1, 0, 2)


def test_spots_come_back_with_the_light():
    camera = Camera()
    sensor = opened(camera)
    camera.surface = SURFACES["dome"]
    for shadow in (0, 2500, 0, 2500):
        camera.peaks[camera.lenslets.real > 0] = shadow
        assert error_nm(sensor.measure(), camera.surface) < 3
        assert np.isfinite(sensor.slopes[:, 0]).sum() == np.count_nonzero(camera.peaks)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 90), min_size=1, max_size=4), st.integers(0, 99))
def test_the_fit_round_lost_spots_is_least_squares_on_the_rest(losses, seed):
    random = np.random.default_rng(seed)
    design, rises = random.standard_normal((240, 30)), random.standard_normal(240)
    fit = _fit.Fit(sparse.csr_matrix(design), sparse.csr_matrix((30, 30)))
    for lost in losses:
        found = np.arange(120) >= lost
        rows = found.repeat(2)
        weights = fit.weights(fit.completed(np.where(rows, rises, np.nan), found))
        assert weights == pytest.approx(np.linalg.lstsq(design[rows], rises[rows], None)[0])


def test_slopes_and_spots_are_in_rows_and_columns():
    camera = Camera()
    sensor = opened(camera, binning=2)
    assert np.isnan(sensor.slopes).all()
    assert sensor.resolution_px == pytest.approx(PITCH / 2, abs=0.01)
    camera.surface = lambda x, y: 0.3 * x - 0.2 * y
    sensor.measure()
    assert sensor.slopes.mean(axis=0) == pytest.approx(np.array([-0.2, 0.3]) / RADIUS, rel=0.01)
    lenslets = (sensor.reference_px - np.array(SHAPE) // 2) @ [1j, 1]
    assert np.abs(lenslets[:, None] - camera.lenslets).min(axis=0).max() < 0.02
    moved = (sensor.spots_px - sensor.reference_px).mean(axis=0)
    assert moved == pytest.approx([0.753, -1.129], abs=0.01)  # 2 × slope × 4 mm, in 5 µm pixels


@pytest.mark.parametrize("dtype", ["u2", "f8", ">i4"])
@pytest.mark.parametrize("numba", [False, True])
def test_the_compiled_loop_agrees_with_numpy(numba, dtype):
    if numba:
        pytest.importorskip("numba")
    camera = Camera(radius=40)
    camera.peaks[:3] = 0, 20_000, 60
    frame = camera.grab()
    frame[np.random.default_rng(0).random(SHAPE) < 0.01] = 3000
    frame = frame.astype(dtype)
    starts = camera.lenslets + complex(*SHAPE[::-1]) / 2 + np.resize([0, 1.6, -1.4j], 23)
    plain, other = Windows(PITCH, 4095), Windows(PITCH, 4095, compiled=numba)
    other._kernel = other._kernel or _compiled.look
    hot = Levels.of(frame).hot_pixels(frame, 0.5)
    ours, theirs = (windows.follow(frame, starts, hot, 100.0) for windows in (plain, other))
    lit = ours.flux > 100
    assert lit.sum() >= 21
    assert ours.saturated.sum() == 1
    for one, another in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one[lit], another[lit], rtol=1e-4)


def test_the_loop_gives_the_same_by_the_signal_as_by_the_map():
    keys = {
        "mirror": {"use": "sim-mems", "across": 5, "field_px": [241, 239], "pitch_px": 40},
        "mirror.room.air_nm": 20,
        "window": {"size": 200, "aperture": "circle"},
        "basis": {"use": "zernike"},
        "target": {"terms_um": {"4": 0.05}},
        "calibration": {"samples": 30, "spread": 0.1},
        "estimator": {"use": "fixed"},
        "controller": {"use": "integrator"},
        "sensor": {"use": "shack-hartmann", "camera": {"use": "sim-hartmann"}},
    }

    def frames():
        with facesheet.Bench("empty.toml", keys) as bench:
            bench.calibrate()
            with counting(bench.sensor, "measure_region") as maps:
                return [bench.step() for _ in range(5)], maps.call_count

    Path("empty.toml").write_text("format = 1\n")
    short, maps = frames()
    assert maps == 0
    with mock.patch.object(ShackHartmann, "signal", None):
        long, maps = frames()
    assert maps == 5
    for ours, theirs in zip(short, long, strict=True):
        for name in ("command", "surface", "coefficients"):
            np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-4)
        assert ours.rms_nm == pytest.approx(theirs.rms_nm, abs=0.02)
        assert ours.inner_rms_nm == pytest.approx(theirs.inner_rms_nm, abs=0.02)
