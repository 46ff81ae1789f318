"""Calibrating through a late sensor, in a restless room, and at an amplitude that is wrong."""

import numpy as np
import pytest

import facesheet
from support import ROOT, aim_within_reach, toy_bench
from support.spoiling import late, refusing_beyond, wrapped

METHODS = ["random", "push-pull", "hadamard"]
NOISY = {"sensor.noise_nm": 1.0, "drive.exponent": 1.742}


def calibrated(spoil, keys=None):
    with toy_bench({**NOISY, **(keys or {})}) as bench:
        bench.sensor.spoil = spoil
        return bench.calibrate(), bench


def distance(calibration, keys=None):
    """From the model that a faultless sensor gives, as a share of that."""
    right = calibrated(lambda frame: frame, keys)[0].model.influence
    return np.linalg.norm(calibration.model.influence - right) / np.linalg.norm(right)


@pytest.mark.parametrize("delay", [0, 1, 2, 4, 8])
@pytest.mark.parametrize("method", METHODS)
def test_each_method_measures_the_delay_and_the_right_model(method, delay):
    keys = {"calibration.method": method}
    calibration, _ = calibrated(late(delay), keys)
    assert calibration.model.delay == delay
    assert distance(calibration, keys) < 0.03
    assert any("late" in note for note in calibration.info["notes"]) == bool(delay)


def test_the_delay_is_stored_and_survives_a_run():
    with toy_bench(NOISY, out="run") as bench:
        bench.sensor.spoil = late(2)
        bench.calibrate("saved.npz")
        aim_within_reach(bench)
        bench.run(3)
    assert [facesheet.Calibration.load(f).model.delay for f in ("saved.npz", "run")] == [2, 2]


def test_given_samples_and_spread_are_not_added_to_when_noise_hides_the_delay():
    keys = {"calibration": {"samples": 8, "spread": 0.15}}
    keys |= {"mirror.across": 3, "sensor.noise_nm": 1500}
    bench = facesheet.Bench(ROOT / "tests/support/round_bench.toml", keys)
    with bench, pytest.raises(facesheet.CalibrationError):
        bench.calibrate()


def test_given_samples_and_spread_are_all_that_is_measured():
    calibration, bench = calibrated(late(1), {"calibration.spread": 0.1})
    assert (calibration.model.delay, bench.sensor.frames) == (1, 40)


def test_bad_frames_of_a_late_sensor_do_not_shift_the_pairing():
    delayed, random = late(2), np.random.default_rng(0)

    def flaky(frame):
        frame = delayed(frame)
        if random.random() < 0.1:
            raise facesheet.FrameError("torn")
        return frame

    calibration, _ = calibrated(flaky)
    assert calibration.model.delay == 2
    assert distance(calibration) < 0.03


def test_the_exponent_is_swept_through_a_late_sensor():
    keys = {"calibration.measure_exponent": True, "mirror.true_exponent": 1.3}
    assert calibrated(late(2), keys)[0].exponent == pytest.approx(1.3, abs=0.04)


def garbled():
    """A sensor far beyond its range: any change of the surface gives another smooth shape."""

    def spoil(frame):
        random = np.random.default_rng(round(1e6 * abs(frame.mean())))
        return np.kron(random.normal(0, 0.1, (6, 5)), np.ones((8, 8)))

    return spoil


@pytest.mark.parametrize(
    ("spoil", "keys", "cause", "words"),
    [
        (lambda: lambda f: f, {"mirror.stroke_um": 0.0}, "no response", "did not respond"),
        (lambda: wrapped(0.1), {}, "wrapped", "wrapped, at about 100 nm"),
        (lambda: refusing_beyond(0.05), {}, "too much", "beyond its range"),
        (garbled, {"sensor.noise_nm": 0.0}, "too much", "not in proportion"),
        (lambda: late(14), {"calibration.samples": 120}, "late", "14 frames before"),
        (lambda: late(8), {"calibration.samples": 24}, "late", "Raise calibration.samples"),
    ],
)
def test_a_failure_names_its_cause(spoil, keys, cause, words):
    with pytest.raises(facesheet.CalibrationError, match=words) as raised:
        calibrated(spoil(), {"calibration.spread": 0.15, **keys})
    assert raised.value.cause == cause


@pytest.mark.parametrize("method", METHODS)
def test_with_no_spread_given_it_finds_one_that_the_sensor_can_take(method):
    calibration, _ = calibrated(refusing_beyond(0.05), {"calibration.method": method})
    assert calibration.info["spread"] < 0.1
    assert "lowered" in calibration.info["notes"][0]
    assert distance(calibration) < 0.15


def test_with_no_spread_given_it_goes_below_the_wrapping():
    # The mean command of this mirror is nearly level in the window, so small pokes do not wrap.
    keys = {"calibration.mean": 0.5, "sensor.noise_nm": 0.1}
    with toy_bench({**NOISY, **keys}) as bench:
        level, wrap = bench.mirror.shape_of(np.full(16, 0.5)), wrapped(0.316)
        bench.sensor.spoil = lambda frame: wrap(frame - level)
        calibration = bench.calibrate()
    assert calibration.info["spread"] < 0.1
    assert distance(calibration) < 0.1


@pytest.mark.parametrize("method", ["random", "push-pull"])
def test_a_resting_surface_that_only_just_wraps_is_named_at_any_amplitude(method):
    with toy_bench({**NOISY, "calibration.method": method, "sensor.noise_nm": 2}) as bench:
        level, wrap = bench.mirror.shape_of(np.full(16, 0.5)), wrapped(0.316)
        near_the_edge = 0.158 + np.linspace(-0.04, 0.04, 40)
        bench.sensor.spoil = lambda frame: wrap(frame - level + near_the_edge)
        with pytest.raises(facesheet.CalibrationError, match="wrapped, at about 31"):
            bench.calibrate()


def test_with_no_spread_given_a_faint_mirror_is_driven_harder():
    keys = {"mirror.stroke_um": 0.003, "sensor.noise_nm": 4.0}
    with pytest.raises(facesheet.CalibrationError, match="did not respond"):
        calibrated(lambda frame: frame, {**keys, "calibration.spread": 0.15})
    assert calibrated(lambda frame: frame, keys)[0].info["spread"] > 0.3


def test_a_blocked_beam_is_waited_for_and_not_taken_for_too_much():
    def blocked(frame):
        return frame * np.nan if 20 <= bench.sensor.frames < 35 else frame

    with toy_bench({**NOISY, "run.patience_s": 60}) as bench:
        bench.sensor.spoil = blocked
        calibration = bench.calibrate()
    assert (calibration.info["spread"], len(calibration.residuals_nm)) == (0.15, 40)


def test_a_shaking_table_does_not_hide_the_mirror():
    random, ramp = np.random.default_rng(1), np.linspace(-1, 1, 40)
    calibration, _ = calibrated(lambda frame: frame + random.normal(0, 3) * ramp)
    assert calibration.model.delay == 0


def test_slow_air_spoils_the_model_less_than_it_does_plain_least_squares():
    def air():
        random, state = np.random.default_rng(2), np.zeros((6, 5))

        def spoil(frame):
            state[:] = 0.99 * state + random.normal(0, 0.01, state.shape)
            return frame + np.kron(state, np.ones((8, 8)))

        return spoil

    plain = distance(calibrated(air(), {"estimator.rule": "paper"})[0])
    assert distance(calibrated(air())[0]) < 0.75 * plain


@pytest.mark.parametrize("share", [0.0, 0.3])
def test_a_mirror_that_has_not_settled_is_told_of(share):
    before = late(1)
    spoil = lambda frame: (1 - share) * frame + share * before(frame)  # noqa: E731
    notes = calibrated(spoil, {"calibration.samples": 120})[0].info["notes"]
    assert any("extra_settle_s" in note for note in notes) == bool(share)
