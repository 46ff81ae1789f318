"""`method = "quick"`, against the true influences of mirrors that it knows nothing of."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import facesheet
from facesheet_quick._patterns import signs
from support import SMALL, linear_mirrors, sheets, wave_optics
from support.sheets import bench, error_of

QUICK = {"calibration.method": "quick"}
FRAMES = 17


def calibrated(keys=None, **mirror):
    with bench(QUICK | (keys or {}), **mirror) as opened:
        return opened, opened.calibrate()


def notes(calibration):
    return " ".join(calibration.info["notes"])


@pytest.mark.parametrize("keys", [{}, {"sensor.sees_piston": False, "window.aperture": "circle"}])
def test_the_simulated_mirror_is_at_its_floor_within_24_frames(keys):
    with facesheet.Bench(SMALL, QUICK | keys) as opened:
        frames = opened.calibrate().info["frames"]
        assert frames == FRAMES
        assert opened.run(24 - frames).true_rms_nm < opened.floor_nm() + 2


def test_it_tells_how_the_mirror_lies_and_which_actuators_are_weak():
    mirror = {"turn_deg": 123, "mirrored": True, "shift_px": [2, -3], "stroke_um": -2}
    opened, calibration = calibrated(coupling=0.35, gains={"24": 0, "43": 0.35}, **mirror)
    info, doctors = calibration.info, calibration.placement()
    assert error_of(opened, calibration) < 0.02
    assert (info["mirrored"], info["sign"], doctors.mirrored) == (True, -1, True)
    assert [info["rotation_deg"], doctors.rotation_deg] == pytest.approx([123, 123], abs=1)
    assert [info["pitch_px"], doctors.pitch_px] == pytest.approx([6, 6], rel=0.02)
    assert info["mirror_centre"] == pytest.approx([25.5, 20.5], abs=0.2)
    assert info["coupling"] == pytest.approx(0.35, abs=0.01)
    assert "mirrored left to right, then turned 123" in notes(calibration)
    assert calibration.suspects() == {24: "dead", 43: "weak"}


@pytest.mark.parametrize(
    "mirror",
    [
        {"kind": "lobed", "squeeze": 0.7, "turn_deg": 100},
        {"kind": "cusped", "coupling": 0.4, "distortion": 0.05},
        {"kind": "segments", "lattice": "hexagonal", "turn_deg": 10},
        {"kind": "kilo", "across": 12},
        {"across": 3, "lattice": "square", "pitch_px": 14, "stroke_um": 60},
    ],
    ids=lambda mirror: mirror.get("kind", "nine"),
)
def test_any_shape_is_learned_and_the_uncertainty_is_honest(mirror):
    opened, calibration = calibrated(**mirror)
    error, model = error_of(opened, calibration), calibration.model
    assert (opened.sensor.frames, calibration.suspects()) == (FRAMES, {})
    assert error < 0.07
    claimed = model.uncertainty * len(model.drive) ** 0.5 / np.linalg.norm(model.influence)
    assert error / 2 < claimed < 3 * error


@pytest.mark.parametrize(
    ("mirror", "reason"),
    [
        ({"kind": "bimorph", "lattice": "rings", "across": 5}, "missed a pattern"),
        ({"across": 5, "lattice": "unknown"}, "no geometry"),
        ({"across": 1, "tilt_um": 1}, "too few actuators"),
    ],
    ids=["bimorph", "a list", "tip and tilt"],
)
def test_where_one_shape_will_not_do_it_says_so_and_calibrates_in_full(mirror, reason):
    opened, calibration = calibrated(**mirror)
    assert reason in notes(calibration)
    assert "full calibration" in notes(calibration)
    assert "pitch_px" not in calibration.info
    assert error_of(opened, calibration) < 0.03


def test_swapped_cables_are_found_and_named():
    opened, calibration = calibrated({"seed": 8}, swapped=[25, 42], coupling=0.15)
    assert error_of(opened, calibration) < 0.02
    assert "25 at 42's, 42 at 25's" in notes(calibration)
    assert opened.sensor.frames == FRAMES


@pytest.mark.parametrize("sensor", [{"steepest_nm": 60}, {"wrap_nm": 633}], ids=str)
def test_it_comes_down_to_an_amplitude_that_the_sensor_bears(sensor):
    opened, calibration = calibrated({"sensor": sensor})
    assert "too much for the sensor" in notes(calibration)
    assert calibration.info["frames"] < 45
    assert error_of(opened, calibration) < 0.03


@pytest.mark.parametrize("late", [1, 8])
def test_a_late_sensor_on_a_shaking_table(late):
    opened, calibration = calibrated({"sensor.late": late, "sensor.shake_nm": 50})
    assert calibration.model.delay == late
    assert error_of(opened, calibration) < 0.03
    assert 0.04 < calibration.model.scatter < 0.1


def test_wild_frames_and_holes_cost_little():
    keys = {"sensor.wild_frames": [2, 20], "sensor.missing_fraction": 0.05}
    with facesheet.Bench(SMALL, QUICK | keys) as opened:
        calibration = opened.calibrate()
        assert calibration.residuals_nm.max() < 15
        assert calibration.info["frames"] == FRAMES + 10
        assert opened.run(6).true_rms_nm < opened.floor_nm() + 2


def test_every_limit_is_kept():
    drive = {"min": 0.4, "neighbour_step": 0.06, "max_sum_abs": 15, "fixed": {"34": 0.55}}
    opened, calibration = calibrated({"drive": drive, "calibration.mean": 0.55})
    assert not any(map(opened.limits.violation, opened.mirror.commands))
    assert (opened.sensor.frames, calibration.suspects()) == (FRAMES, {})
    assert not calibration.model.influence[:, 34].any()
    assert error_of(opened, calibration) < 0.05


def test_a_groups_members_each_get_their_own_amplitude():
    members = {"stage": {"stroke_um": 30}, "sheet": {"across": 6, "stroke_um": 0.5}}
    group = {"use": "group", "members": {n: {"use": "linear", **m} for n, m in members.items()}}
    keys = {"unset": ["target"], "mirror": group, "sensor.use": "sim-surface", "window.size": 24}
    with facesheet.Bench(sheets.PROFILE, QUICK | keys, plugins=[linear_mirrors.PLUGIN]) as opened:
        calibration = opened.calibrate()
        steps = np.concatenate([[0.004, -0.002], np.random.default_rng(0).normal(0, 0.2, 36)])
        opened.apply(np.full(38, 0.5))
        before = opened.measure()
        opened.apply(np.clip(0.5 + steps, 0, 1))
        change = opened.measure() - before
        made = opened.basis.synthesize(calibration.model.influence @ np.clip(steps, -0.5, 0.5))
    assert calibration.info["frames"] == FRAMES + 5 + 2
    assert np.nanstd(made - change) < 0.1 * np.nanstd(change)


def test_through_wave_optics_no_actuator_beyond_the_pupil_is_called_weak():
    with wave_optics.bench(QUICK) as opened:
        calibration = opened.calibrate()
    assert (calibration.info["frames"], calibration.suspects()) == (FRAMES, {})
    assert calibration.info["pitch_px"] == pytest.approx(18, rel=0.02)


@pytest.mark.parametrize("method", ["random", "push-pull"])
def test_nor_by_any_other_method(method):
    keys = {"calibration.method": method, "drive.fixed": {"24": 0.5}}
    with bench(keys, lattice="square", gains={"41": 0.3}) as opened:
        assert opened.calibrate().suspects() == {41: "weak"}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"mirror.stroke_um": 0}, "no response"),
        ({"sensor.late": 12}, "late"),
        ({"sensor.wrap_nm": 20, "sensor.noise_nm": 0.2}, "wrapped"),
    ],
)
def test_a_failure_names_its_cause(keys, cause):
    with pytest.raises(facesheet.CalibrationError) as raised:
        calibrated(keys, across=5, pitch_px=9)
    assert raised.value.cause == cause


def test_an_interrupted_calibration_resumes():
    class Interrupter:
        def observe(self, frame):
            pass

        def calibrating(self, done, total):
            if done == 10:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), bench(QUICK, observers=[Interrupter()]) as opened:
        opened.calibrate("a.npz")
    with bench(QUICK) as opened:
        assert error_of(opened, opened.calibrate("a.npz")) < 0.02
        assert opened.sensor.frames == FRAMES - 10


def test_a_mean_beyond_the_limits_is_refused_before_anything_opens():
    with pytest.raises(facesheet.InputError, match=r"calibration\.mean = 0\.9 lies outside"):
        bench(QUICK | {"calibration.mean": 0.9, "drive.max": 0.8})


@settings(max_examples=10)
@given(st.integers(2, 7), st.integers(0, 1000))
def test_signs_are_balanced_distinct_and_unlike_their_neighbours(across, seed):
    layout = facesheet.Layout.grid(across)
    columns = signs(layout.positions, 12, np.random.default_rng(seed))
    alike = np.abs(columns.T @ columns) / 12 - np.eye(layout.count)
    assert not columns.sum(axis=0).any()
    assert alike.max() < 1
    assert alike[tuple(layout.neighbours.T)].mean() < 0.1
