"""The Python interface, the guard and the window, on the toy bench."""

import threading
import time

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import facesheet
from support import aim_within_reach, toy_bench


@pytest.mark.parametrize(
    "command",
    [
        np.full(15, 0.5),
        np.full((4, 4), 0.5),
        [np.nan] + [0.5] * 15,
        [np.inf] + [0.5] * 15,
        np.full(16, 0.81),
        np.full(16, 0.5 + 0j),
        ["0.5"] * 16,
        np.ma.masked_equal([0.4] + [0.5] * 15, 0.4),
        [0.2] + [0.5] * 15,
    ],
)
def test_a_bad_command_is_refused_and_never_clipped(command):
    with toy_bench({"drive.max": 0.8, "drive.neighbour_step": 0.2}) as bench:
        with pytest.raises(facesheet.InputError, match="refused"):
            bench.apply(command)
        assert bench.mirror.commands == []


@pytest.mark.parametrize("method", ["random", "push-pull", "hadamard"])
@pytest.mark.parametrize("rule", ["tuned", "paper"])
def test_every_command_keeps_the_limits(method, rule):
    limits = {"drive.min": 0.1, "drive.max": 0.7, "drive.neighbour_step": 0.06}
    rules = {"estimator.rule": rule, "controller.rule": rule, "calibration.method": method}
    with toy_bench({**limits, **rules, "calibration.measure_exponent": True}) as bench:
        bench.run()
    *commands, rest = bench.mirror.commands
    grids = np.reshape(commands, (-1, 4, 4))
    assert 0.1 <= grids.min() <= grids.max() <= 0.7
    assert max(np.abs(np.diff(grids, axis=axis)).max() for axis in (1, 2)) <= 0.06 + 1e-12
    assert not rest.any()


def test_a_run_measures_samples_plus_iterations_and_then_parks():
    with toy_bench({"mirror.rest": 0.5}) as bench:
        last = bench.run()
        np.testing.assert_array_equal(bench.mirror.command, last.command)
    assert (bench.sensor.frames, len(bench.mirror.commands)) == (46, 47)
    assert bench.mirror.command.tolist() == [0.5] * 16
    assert bench.mirror.calls == ["open", "power_down", "close"]


def test_keep_leaves_the_shape_on_only_after_a_good_end():
    with toy_bench(keep=True) as bench:
        last = bench.run()
    np.testing.assert_array_equal(bench.mirror.command, last.command)
    assert bench.mirror.calls == ["open", "close"]
    with pytest.raises(ZeroDivisionError), toy_bench(keep=True) as bench:
        bench.run().rms_nm / 0
    assert not bench.mirror.command.any()


def test_a_thread_cannot_send_after_the_mirror_is_parked():
    bench, errors = toy_bench().open(), []

    def hold():
        try:
            bench.hold()
        except facesheet.InputError as error:
            errors.append(error)

    worker = threading.Thread(target=hold)
    worker.start()
    while bench.sensor.frames < 50:
        time.sleep(0.001)
    bench.close()
    worker.join()
    assert not bench.mirror.commands[-1].any()
    assert "closed" in str(errors[0])


def test_the_sensor_waits_for_the_mirror_to_settle(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now.__setitem__(0, now[0] + seconds))
    with toy_bench({"mirror.settle_s": 1.0, "drive.extra_settle_s": 0.5}) as bench:
        seen = []
        bench.sensor.spoil = lambda frame: seen.append(now[0]) or frame
        bench.run()
    assert set(np.diff(seen)) == {1.5}


def test_devices_that_learn_their_size_when_they_open():
    with toy_bench({"mirror.late": True, "sensor.late": True}) as late, toy_bench() as early:
        np.testing.assert_array_equal(late.run().command, early.run().command)


def test_it_stops_below_an_error():
    with toy_bench({"run.stop_below_nm": 0.1, "run.iterations": 50}) as bench:
        aim_within_reach(bench)
        last = bench.run()
        np.testing.assert_array_equal(bench.mirror.command, last.command)
    assert last.rms_nm <= 0.1
    assert 1 < last.iteration < 6


def test_one_target_after_another_needs_one_calibration():
    with toy_bench() as bench:
        for seed in range(3):
            aim_within_reach(bench, seed)
            assert [bench.step() for _ in range(5)][-1].rms_nm < 0.5
    assert bench.sensor.frames == 40 + 15


def test_the_error_is_that_of_valid_pixels_without_unseen_piston():
    keys = {"sensor.sees_piston": False, "sensor.blind_corner": True, "run.inner_margin_px": 6}
    with toy_bench(keys) as bench:
        frame = bench.step()
        error = 1e3 * (bench.measure() - bench.target)
    assert np.isnan(error).sum() == 8 * 10
    assert frame.rms_nm == pytest.approx(np.nanstd(error))
    assert frame.inner_rms_nm == pytest.approx(np.nanstd(error[6:-6, 6:-6]))


def test_where_the_target_is_nan_the_surface_is_free():
    with toy_bench({"basis.modes": 32}) as bench:
        aim_within_reach(bench)
        target = bench.target
        target[10:20, :12] = np.nan
        bench.set_target(target)
        frame = bench.run()
    assert frame.rms_nm < 0.5
    assert np.isnan(frame.surface).sum() == 120


def test_the_window_is_where_the_profile_puts_it_and_a_reference_comes_off():
    np.save("reference.npy", np.full((10, 14), 0.25))
    keys = {"window.size": [10, 14], "window.centre": [9, 30], "basis.modes": 4}
    with toy_bench({**keys, "reference.file": "reference.npy"}) as bench:
        np.testing.assert_allclose(bench.measure(), bench.mirror.resting[4:14, 23:37] - 0.25)


def test_the_papers_targets():
    signs = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1]]).repeat(64, axis=1)
    raw = -1 - 0.1 * np.outer(signs[1], signs[1]) + 0.2 * np.outer(signs[2], signs[2])
    expected = gaussian_filter(raw, 30, mode="nearest", truncate=10) - 1
    np.testing.assert_allclose(facesheet.Bench("paper-256").target, expected, atol=1e-12)
    sixth = np.repeat([1, -1, -1, 1, -1, 1, 1, -1], 64)
    expected = gaussian_filter(0.3 * np.outer(sixth, sixth), 25, mode="nearest", truncate=1.4) - 1.3
    np.testing.assert_allclose(facesheet.Bench("paper-z6").target, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda frame: frame[1:], "shape"),
        (lambda frame: frame.tolist(), "real numbers"),
        (lambda frame: frame * np.nan, "bad frames in a row"),
    ],
)
def test_a_sensor_that_goes_wrong_is_named(spoil, words):
    with toy_bench() as bench:
        bench.step()
        bench.sensor.spoil = spoil
        with pytest.raises(facesheet.FacesheetError, match=words):
            bench.step()
