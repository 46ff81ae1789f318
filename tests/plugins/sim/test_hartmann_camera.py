from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

import facesheet
import facesheet.testing
from facesheet_sim import _hartmann
from facesheet_sim._hartmann_options import HartmannOptions

# The bundled profile on 4 × 4 actuators.
SMALL = {
    "mirror.across": 4,
    "mirror.field_px": [241, 239],
    "window.size": 128,
    "basis.modes": 16,
    "calibration.samples": 30,
    "run.iterations": 6,
}
SET = [f"--set={key}={value}" for key, value in SMALL.items()]
Y, X = np.mgrid[-60:61, -75:76].astype(float)


def camera(surface, seed=0, **keys):
    mirror = SimpleNamespace(ground_truth=SimpleNamespace(surface=lambda: surface))
    built = _hartmann.build(HartmannOptions(**keys), facesheet.Context(mirror=mirror, seed=seed))
    built.open()
    return built


def spots(frame):
    """(row, column) from the frame's middle."""
    light = frame - np.median(frame)
    labels, count = ndimage.label(light > 100)
    return np.array(ndimage.center_of_mass(light, labels, range(1, count + 1))) - [60, 75]


def nearest(points, place):
    return points[np.linalg.norm(points - place, axis=1).argmin()]


def test_spots_run_downhill_by_twice_the_slope_times_the_focal_length():
    # 0.2 µm over a pixel of 8 µm turns the ray by 50 mrad: 200 µm in 4 mm, or 25 pixels.
    frame = camera(0.2 * X - 0.1 * Y, pixel_um=8, focal_length_mm=4, pupil_px=15).grab()
    assert nearest(spots(frame), [0, 0]) == pytest.approx([12.5, -25], abs=0.08)


def test_a_dome_spreads_the_spots():
    found = spots(camera(-2e-4 * (X**2 + Y**2)).grab())
    assert nearest(found, [30, -45]) == pytest.approx(1.04 * np.array([30, -45]), abs=0.08)


@pytest.mark.parametrize(("grid", "period"), [("square", 90), ("hexagonal", 60)])
def test_grids_turn_anticlockwise(grid, period):
    found = spots(camera(0 * X, grid=grid, rotation_deg=20).grab()) @ [-1j, 1]
    ring = found[np.abs(np.abs(found) - 15) < 0.2]
    assert np.degrees(np.angle(ring)) % period == pytest.approx([20] * (360 // period), abs=0.5)


def test_counts_are_seeded_noisy_and_clipped():
    first, again = camera(0 * X), camera(0 * X)
    frame = first.grab()
    assert (frame.dtype, frame.shape) == (np.uint16, first.spec.shape)
    assert np.array_equal(frame, again.grab())
    assert not np.array_equal(frame, first.grab())
    assert frame.max() == pytest.approx(0.6 * 4095, rel=0.06)
    assert camera(0 * X, exposure=2).grab().max() == first.spec.full_scale


def test_piston_segments_are_refused(cli):
    result = cli("check", "simulated-hartmann", "--set", "mirror.use=sim-segmented")
    assert result.status == 2
    assert "measures slopes" in result.err


def true_error_nm(overrides):
    """Against a shape that the mirror can take, of some 200 nm RMS."""
    with facesheet.Bench("simulated-hartmann", SMALL | overrides) as bench:
        truth, window = bench.mirror.ground_truth, np.s_[56:184, 55:183]
        bench.apply(np.random.default_rng(2).uniform(0.2, 0.8, 12))
        bench.set_target(truth.surface()[window])
        assert np.std(bench.target) > 0.15
        bench.run()
        return 1e3 * np.std(truth.surface()[window] - bench.target)


def test_the_loop_closes_on_a_turned_hexagonal_grid_after_align(cli):
    lenslets = {"grid": "hexagonal", "rotation_deg": 11, "placement_error_px": 0.3}
    keys = {f"sensor.camera.{key}": value for key, value in lenslets.items()}
    keys["sensor.reference"] = "flat.npz"
    aligned = cli("align", "simulated-hartmann", *SET, *(f"--set={k}={v}" for k, v in keys.items()))
    assert aligned.status == 0, aligned.err
    assert "hexagonal grid, 15.00 px apart and turned by 11.0°" in aligned.out
    assert true_error_nm(keys) < 3
    del keys["sensor.reference"]
    assert true_error_nm(keys) > 6  # misplaced lenslets pass for a shape


def test_the_loop_closes_with_no_reference():
    assert true_error_nm({"mirror.sag_um": 0.0}) < 3


def test_align_in_the_dark_saves_nothing(cli):
    result = cli("align", "simulated-hartmann", *SET, "--set", "sensor.camera.exposure=0")
    assert result.status == 3
    assert "Check the light" in result.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("check", facesheet.testing.checks("camera"))
def test_conformance(check):
    mirror = {"use": "sim-mems", "across": 4, "field_px": [181, 179], "pitch_px": 35}
    check("sim-hartmann", profile={"mirror": mirror})
