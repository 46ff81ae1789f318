"""Measuring, storing, matching and resuming a calibration."""

from pathlib import Path

import numpy as np
import pytest

import facesheet
from support import SMALL, TOY, aim_within_reach, toy_bench


def test_the_model_is_the_least_squares_fit_with_an_offset():
    with toy_bench({"drive.exponent": 1.742}) as bench:
        model = bench.calibrate().model
        commands = np.array(bench.mirror.commands)
    rows = [bench.basis.project(bench.mirror.shape_of(u)[8:40, 4:36]) for u in commands]
    fit = np.linalg.lstsq(np.column_stack([commands**1.742, np.ones(40)]), rows, rcond=None)[0]
    np.testing.assert_allclose(model.influence, fit[:-1].T, atol=1e-12)
    np.testing.assert_allclose(model.response - model.influence @ model.drive, fit[-1], atol=1e-12)


@pytest.mark.parametrize(
    ("method", "frames"), [("push-pull", 32), ("hadamard", 32), ("random", 40)]
)
def test_each_method_closes_the_loop(method, frames):
    with toy_bench({"calibration.method": method}) as bench:
        aim_within_reach(bench)
        assert bench.run(4).rms_nm < 1
    assert bench.sensor.frames == frames + 4


@pytest.mark.parametrize("true", [1.0, 1.5, 2.2])
@pytest.mark.parametrize("keys", [{}, {"calibration.measure_exponent": True}])
def test_the_exponent_comes_from_the_mirror(true, keys):
    with toy_bench({"mirror.true_exponent": true, "sensor.noise_nm": 1.0, **keys}) as bench:
        assert bench.calibrate().exponent == pytest.approx(true, abs=0.04)


@pytest.mark.parametrize("keys", [{"drive.exponent": 1.742}, {"estimator.rule": "paper"}])
def test_a_given_exponent_and_the_papers_rule_are_not_second_guessed(keys):
    with toy_bench({"mirror.true_exponent": 1.0, **keys}) as bench:
        assert bench.calibrate().exponent == 1.742


def test_the_sweep_gives_the_slope_of_the_factory_curve():
    factory = [43, 175, 405, 720, 1065, 1418, 1755, 2096, 2454, 2806]
    slope = np.polyfit(np.log(np.linspace(0.1, 1, 10)), np.log(factory), 1)[0]
    with facesheet.Bench(SMALL, {"calibration.measure_exponent": True}) as bench:
        assert bench.calibrate().exponent == pytest.approx(slope, abs=0.06)


@pytest.mark.parametrize("noise_nm", [0.0, 4.0])
@pytest.mark.parametrize(
    "keys",
    [{}, {"calibration.samples": 20}, {"calibration.method": "push-pull"}],
)
def test_a_mirror_that_did_not_respond_is_reported_as_that(keys, noise_nm):
    with (
        pytest.raises(facesheet.DeviceError, match="did not respond"),
        toy_bench({"mirror.stroke_um": 0.0, "sensor.noise_nm": noise_nm, **keys}) as bench,
    ):
        bench.run()


@pytest.mark.parametrize("gain", [0.0, 1.0])
def test_with_no_frame_to_spare_a_dead_mirror_is_still_told_from_a_live_one(cli, gain):
    keys = [f"mirror.gain={gain}", "calibration.samples=140", "estimator.rule=paper"]
    result = cli("calibrate", SMALL, "--out", "c.npz", *(f"--set={key}" for key in keys))
    assert (result.status, "did not respond" in result.err) == ((0, False) if gain else (3, True))


def test_a_wild_frame_is_left_out():
    with toy_bench({"sensor.noise_nm": 1.0}) as bench:
        bench.sensor.spoil = lambda frame: frame + 5 * (bench.sensor.frames == 13)
        assert np.flatnonzero(np.isnan(bench.calibrate().residuals_nm)).tolist() == [12]


def test_a_mostly_dark_frame_early_on_is_taken_again_and_costs_no_pixel():
    with toy_bench() as bench:
        dark = np.where(np.arange(40) < 30, np.nan, 0)
        bench.sensor.spoil = lambda frame: frame + dark if bench.sensor.frames == 2 else frame
        assert bench.calibrate().valid.all()
    assert bench.sensor.frames == 41


def test_a_dead_actuator_is_found_and_those_outside_the_window_are_not():
    with facesheet.Bench(SMALL, {"mirror.fault": {"after_commands": 0, "dead": [64]}}) as bench:
        assert bench.calibrate().suspects() == {64: "dead"}


def test_a_run_starts_from_a_saved_model_or_a_learned_one_without_a_frame():
    with toy_bench(out="first") as bench:
        bench.calibrate("saved.npz")
        aim_within_reach(bench)
        start, end = bench.step(), bench.run()
    for source, expected in [("saved.npz", start), ("first", end), ("first/model.npz", end)]:
        with toy_bench(calibration=source) as bench:
            aim_within_reach(bench)
            assert bench.step().rms_nm == pytest.approx(expected.rms_nm, abs=0.05)
        assert bench.sensor.frames == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"mirror.serial": "B"}, "mirror identity is 'A', and this profile's is 'B'"),
        ({"sensor.turns": 1}, r"sensor shape is \[48, 40\]"),
        ({"window.size": 30}, "window size"),
        ({"window.centre": [20, 20]}, "window origin"),
        ({"window.aperture": "circle"}, "window aperture"),
        ({"basis.modes": 10}, "count of modes is 144"),
        ({"basis.use": "walsh", "target.basis": "cosines"}, "basis is 'cosines'"),
    ],
)
def test_a_calibration_for_another_bench_is_refused_with_the_difference(keys, words):
    with toy_bench() as bench:
        bench.calibrate("saved.npz")
    toy_bench({"sensor.noise_nm": 2.0, "seed": 9}, calibration="saved.npz")
    with pytest.raises(facesheet.InputError, match=words):
        toy_bench(keys, calibration="saved.npz")


@pytest.mark.parametrize("had", [3, 25])
def test_an_interrupted_calibration_resumes(had):
    def interrupt(frame):
        if bench.sensor.frames > had:
            raise KeyboardInterrupt
        return frame

    bench = toy_bench({"sensor.blind_corner": True})
    bench.sensor.spoil = interrupt
    with pytest.raises(KeyboardInterrupt), bench:
        bench.calibrate("saved.npz")
    partial = Path("saved.npz.partial")
    partial.write_bytes(partial.read_bytes()[:-20])  # the last frame is torn
    with toy_bench({"sensor.blind_corner": True}) as bench:
        resumed = bench.calibrate("saved.npz")
        assert bench.sensor.frames == 40 - (had - 1)
        np.testing.assert_array_equal(resumed.model.influence, bench.calibrate().model.influence)
    assert not partial.exists()


def test_an_earlier_calibration_is_kept(cli, installed_toy):
    assert cli("calibrate", TOY, "--out", "saved.npz").status == 0
    earlier = Path("saved.npz").read_bytes()
    assert cli("calibrate", TOY, "--out", "saved.npz", "--set", "seed=5").status == 0
    assert Path("saved.1.npz").read_bytes() == earlier != Path("saved.npz").read_bytes()


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda: None, "there is no calibration"),
        (lambda: Path("c.npz").write_text("text"), "not a whole calibration"),
        (lambda: np.savez("c.npz", format=1), "not a whole calibration"),
        (lambda: np.savez("c.npz", format=np.array({}, object)), "not a whole calibration"),
        (lambda: np.savez("c.npz", format=99), "Upgrade facesheet"),
    ],
)
def test_a_file_that_is_no_calibration(write, words):
    write()
    with pytest.raises(facesheet.InputError, match=words):
        facesheet.Calibration.load("c.npz")
