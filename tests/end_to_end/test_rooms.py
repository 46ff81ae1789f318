"""The tuned rule in rooms, on few seeds and frames. benchmarks/rooms.py is the whole comparison."""

import functools

import attrs
import numpy as np
import pytest
from scipy.ndimage import uniform_filter

import facesheet
from support import ROOT, sheets

ROUND = ROOT / "tests/support/round_bench.toml"
PIEZO = {
    "mirror.use": "sim-piezo",
    "mirror.across": 8,
    "mirror.pitch_px": 5,
    "mirror.field_px": [36, 36],
    "window.size": 32,
    "sensor.noise_nm": 1,
}
CLASSIC = {"estimator.use": "fixed", "controller.use": "integrator"}
AIR = {"air_nm": 40, "air_memory_frames": 300, "wind_pitches": (0.01, 0.02)}


@functools.cache
def calibration():
    with facesheet.Bench(ROUND, PIEZO) as bench:
        return bench.calibrate()


def piezo(keys=None, **changes):
    """With these changes to its calibrated model."""
    stored = attrs.evolve(calibration(), model=attrs.evolve(calibration().model, **changes))
    keys = PIEZO | {"mirror.room.delay_frames": stored.model.delay} | (keys or {})
    return facesheet.Bench(ROUND, keys, calibration=stored)


def errors(bench, count):
    frames = [bench.step() for _ in range(count)]
    assert not any(frame.stuck for frame in frames)
    return np.array([frame.true_rms_nm for frame in frames])


@pytest.mark.parametrize(
    ("room", "delay", "best_gain", "ratio"),
    [
        ({"vibration_nm": 20}, 0, 0.02, 1.1),
        ({"flicker": 0.05}, 0, 0.05, 1.1),
        (AIR, 0, 1.0, 1.1),
        (AIR, 1, 1.0, 1.1),
        ({"hum_nm": 50}, 0, 0.02, 0.5),
        ({"hum_nm": 50, "hum_period_frames": 9}, 2, 0.02, 0.5),
    ],
    ids=str,
)
def test_it_matches_the_best_integrator(room, delay, best_gain, ratio):
    def error(law):
        with piezo(law, delay=delay) as bench:
            bench.mirror.change_room(**room)
            return np.sqrt(np.mean(errors(bench, 180)[100:] ** 2))

    assert error({}) < ratio * error(CLASSIC | {"controller.gain": best_gain})


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("period", [2.5, 4, 4.3, 6, 20])
def test_a_hum_that_begins_is_never_much_amplified(period, delay):
    with piezo(delay=delay) as bench:
        bench.run(12)
        bench.mirror.change_room(hum_nm=50, hum_period_frames=period)
        # Over the window, which is 0.8 of the mirror's width.
        assert errors(bench, 30).max() < 1.6 * 0.8 * 50 * np.sqrt(2)


@pytest.mark.parametrize("seed", range(3))
def test_back_at_the_floor_ten_frames_after_a_spell_of_wrapped_frames(seed):
    random = np.random.default_rng(seed)
    with piezo() as bench:
        bench.run(10)
        measure = bench.sensor.measure
        step = 0.316 * (np.arange(36) < 12 + 4 * seed)
        bench.sensor.measure = lambda: measure() + (random.random() < 0.3) * step
        errors(bench, 100)
        bench.sensor.measure = measure
        assert errors(bench, 20)[9:].max() < bench.floor_nm() + 2


@pytest.mark.parametrize("tests", [True, False])
def test_dead_actuators_are_found_in_moving_air_with_or_without_tests(tests):
    keys = {"estimator.test_actuators": tests, "target.terms_um": {"4": 0.2, "6": 0.1}}
    with piezo(keys) as bench:
        estimator, probes = bench._assembly.parts["estimator"].instance, []
        estimate = estimator.estimate
        estimator.estimate = lambda target: probes.append(estimate(target)) or probes[-1]
        bench.mirror.change_room(**AIR)
        bench.run(30)
        bench.mirror.inject(dead=[18, 27, 43])
        last = bench.run(15)
        assert last.true_rms_nm < 1.1 * np.hypot(bench.floor_nm(), 10)
    assert any(seen.probe is not None for seen in probes) == tests
    assert set(last.stuck) == {18, 27, 43} if tests else set(last.stuck) <= {18, 27, 43}


@pytest.mark.parametrize("scale", [0.5, 1, 2])
def test_a_model_from_elsewhere_with_no_resting_shape_and_a_wrong_scale(scale):
    model = calibration().model
    changes = {"influence": scale * model.influence, "response": 0 * model.response}
    with piezo(uncertainty=0.0, scatter=0.0, **changes) as bench:
        assert errors(bench, 20)[7:].max() < bench.floor_nm() + 2


def test_waffle_that_the_sensor_cannot_see_stays_off_the_mirror():
    def error(law):
        with facesheet.Bench(ROUND, PIEZO | law) as bench:
            measure, rows = bench.sensor.measure, np.indices((36, 36))[0]
            # It averages over two pitches, and its own fault is a ripple of 3 nm.
            fault = 0.003 * np.sin(0.55 * rows)
            bench.sensor.measure = lambda: uniform_filter(measure(), 10, mode="nearest") + fault
            return errors(bench, 30)[-1]

    assert error({}) < 0.7 * error(CLASSIC | {"controller.cutoff": 0.002})


@pytest.mark.parametrize("basis", [{"use": "pixels"}, {"use": "zernike", "modes": 231}])
@pytest.mark.parametrize(
    "mirror",
    [{"coupling": 0.6}, {"kind": "plate"}, {"kind": "bimorph", "lattice": "rings", "across": 7}],
)
def test_broad_actuators_that_truly_cancel_are_not_taken_for_a_coarse_sensor(mirror, basis):
    keys = {"mirror": {"use": "sheet", **mirror}, "basis": basis}
    with facesheet.Bench(sheets.PROFILE, keys, plugins=[sheets]) as bench:
        assert errors(bench, 4)[-1] < bench.floor_nm() + 1
