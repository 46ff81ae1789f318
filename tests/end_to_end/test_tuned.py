"""The tuned rule's promises, in true error against the simulator's floor.

benchmarks/control.py runs more scenes and seeds.
"""

import functools
from pathlib import Path

import numpy as np
import pytest

import facesheet
from support import SMALL, aim_within_reach, toy_bench


def wide(order):
    return {
        "window.size": 128,
        "target.terms_um": {"1,1": -0.3, f"{order},{order}": 0.3},
        "target.smoothing_px": 6.25,
        "target.smoothing_radius_px": 9,
    }


@functools.cache
def usual_calibration(seed):
    with facesheet.Bench(SMALL, {"seed": seed}) as bench:
        return bench.calibrate()


def usual_bench(seed, keys=None, **options):
    keys = {"seed": seed, **(keys or {})}
    return facesheet.Bench(SMALL, keys, calibration=usual_calibration(seed), **options)


def errors(bench, frames):
    return np.array([bench.step().true_rms_nm for _ in range(frames)])


def at_floor(bench):
    floor = bench.floor_nm()
    return floor + max(0.05 * floor, 2)


@pytest.mark.parametrize("seed", [11, 12])
@pytest.mark.parametrize("target", [{}, wide(6), wide(7), wide(10)], ids=["256", "6", "7", "10"])
def test_at_the_floor_by_the_third_frame(target, seed):
    with facesheet.Bench(SMALL, {**target, "seed": seed}) as bench:
        assert errors(bench, 15)[2:].max() < at_floor(bench)


@pytest.mark.parametrize(("seed", "target"), [(13, {}), (14, wide(7))], ids=["256", "7"])
@pytest.mark.parametrize(
    "keys",
    [
        {"mirror.stiffness": 0.35, "mirror.rotation_deg": 90.0},
        {"mirror.stiffness": 0.08, "mirror.mirrored": True, "mirror.shift_px": [3.0, -5.0]},
        {"mirror.gain": 1.4, "mirror.rotation_deg": 25.0},
        {"mirror.force_exponent": 1.5},
        {"mirror.force_exponent": 2.5, "mirror.gain": 0.8},
        {"window.aperture": "circle", "sensor.sees_piston": False, "mirror.sag_um": 0.8},
    ],
    ids=str,
)
def test_at_the_floor_by_the_fourth_on_other_mirrors(keys, target, seed):
    with facesheet.Bench(SMALL, {**keys, **target, "seed": seed}) as bench:
        assert errors(bench, 15)[3:].max() < at_floor(bench)


@pytest.mark.parametrize("seed", [11, 12])
@pytest.mark.parametrize(("gain", "frames"), [(1.5, 10), (0.75, 10), (2.4, 25), (5.0, 25)])
def test_back_at_the_floor_after_a_change_of_gain(gain, frames, seed):
    with usual_bench(seed) as bench:
        bench.run(10)
        bench.mirror.inject(gain=gain)
        after = errors(bench, 40)
        assert after[0] > 100
        assert after[frames - 1 :].max() < at_floor(bench)
        assert bench.step().stuck == ()


@pytest.mark.parametrize("seed", [11, 12])
@pytest.mark.parametrize(
    "fault", [{"dead": [52, 65, 87]}, {"stuck": [50, 76, 77]}, {"dead": [63, 64], "stuck": [88]}]
)
def test_failed_actuators_are_worked_round_and_named(fault, seed):
    with usual_bench(seed, out="run") as bench:
        bench.run(10)
        bench.mirror.inject(**fault)
        assert errors(bench, 40)[14:].max() < 1.1 * bench.floor_nm()
    failed = sorted(actuator for actuators in fault.values() for actuator in actuators)
    assert facesheet.RunRecord.load("run").summary()["stuck"] == failed


def test_the_report_names_them(cli):
    fault = "--set=mirror.fault={after_commands=215,dead=[52,65,87]}"
    assert "52, 65, 87" in cli("run", SMALL, fault, "--set=run.iterations=20", "--out=run").out
    assert "52, 65, 87" in Path("run/report.html").read_text("utf-8")


def test_an_actuator_that_comes_back_is_used_again():
    with usual_bench(11) as bench:
        bench.run(5)
        bench.mirror.inject(dead=[64])
        assert bench.run(15).stuck == (64,)
        bench.mirror._held[:] = np.nan
        bench.mirror.inject()
        last = bench.run(15)
        assert (last.stuck, last.true_rms_nm < at_floor(bench)) == ((), True)


@pytest.mark.parametrize("seed", [11, 12])
@pytest.mark.parametrize(
    "keys",
    [
        {"sensor.wild_frames": [1]},
        {"sensor.wild_frames": [3]},
        {"sensor.wild_frames": [20, 40, 41]},
        {"sensor.missing_fraction": 0.01},
        {"mirror.drift_nm_per_command": 0.1},
        {"mirror.drift_nm_per_command": 1.0},
    ],
    ids=str,
)
def test_glitches_holes_and_drift_leave_it_on_the_floor(keys, seed):
    with usual_bench(seed, keys) as bench:
        assert errors(bench, 100)[2:].max() < at_floor(bench)


@pytest.mark.parametrize("levels", [1023, 4095])
def test_a_dacs_rounding_is_not_taken_for_a_change_of_gain_or_a_failure(levels):
    with usual_bench(11, {"sensor.noise_nm": 0.0}) as bench:
        apply = bench.mirror.apply
        bench.mirror.apply = lambda command: apply(np.round(command * levels) / levels)
        assert errors(bench, 300)[2:].max() < at_floor(bench)
        assert bench.step().stuck == ()


def test_actuators_that_stick_where_they_are_are_worked_round_when_the_target_changes():
    with usual_bench(11) as bench:
        for actuator, level in zip([52, 65, 87], bench.run(10).command[[52, 65, 87]], strict=True):
            bench.mirror.inject(stuck=[actuator], stuck_at=level)
        bench.set_target(bench.target + 0.4)
        last = bench.run(25)
        assert last.true_rms_nm < 1.1 * bench.floor_nm()
        assert set() < set(last.stuck) <= {52, 65, 87}


def test_holes_during_calibration_too():
    with facesheet.Bench(SMALL, {"sensor.missing_fraction": 0.01}) as bench:
        assert errors(bench, 15)[2:].max() < at_floor(bench)


def test_the_target_can_change_while_it_runs():
    with usual_bench(11) as bench:
        first = bench.target
        for target in (first, first[::-1] + 0.5, 2 * first + 1.8, first):
            bench.set_target(target)
            assert errors(bench, 8)[3:].max() < at_floor(bench)


@pytest.mark.parametrize("step", [0.02, 0.04])
def test_under_a_neighbour_limit_it_reaches_that_limits_own_floor(step):
    with facesheet.Bench(SMALL, {"drive.neighbour_step": step}) as bench:
        assert errors(bench, 12)[3:].max() < at_floor(bench)
        assert bench.floor_nm() > 6


def test_it_neither_drifts_nor_winds_up():
    with toy_bench({"sensor.noise_nm": 4.0, "window.size": 16, "basis.modes": 8}) as bench:
        aim_within_reach(bench)
        early = bench.run(200)
        late = bench.run(3000)
        error = bench.mirror.shape_of(late.command)[16:32, 12:28] - bench.target
    assert 1e3 * np.sqrt(np.mean(error**2)) < 1
    assert np.abs(late.command - early.command).max() < 0.03
