"""The loop and time: a late sensor, a blocked beam, a stop, and the pace that a run states."""

import threading
import time

import numpy as np
import pytest

import facesheet
from support import aim_within_reach, toy_bench
from support.spoiling import late

CLASSIC = {"estimator.use": "fixed", "controller.use": "integrator", "controller.gain": 1.0}


@pytest.mark.parametrize("delay", [1, 3])
@pytest.mark.parametrize("keys", [{}, CLASSIC])
def test_the_loop_controls_through_the_delay(keys, delay):
    frames = []
    with toy_bench(keys) as bench:
        bench.sensor.spoil = late(delay)
        aim_within_reach(bench)
        frames += [bench.step() for _ in range(6 * (delay + 1))]
        bench.apply(np.full(16, 0.2))  # someone else's command must not be taken for the loop's
        np.testing.assert_allclose(
            bench.measure(), bench.mirror.shape_of(np.full(16, 0.2))[8:40, 4:36]
        )
        frames += [bench.step() for _ in range(4)]
    assert max(frame.rms_nm for frame in frames[-8:]) < 1
    for frame in frames:  # each is paired with the command that it shows
        np.testing.assert_allclose(frame.surface, bench.mirror.shape_of(frame.command)[8:40, 4:36])


def blocked_for(bench, seconds):
    until = time.monotonic() + seconds
    bench.sensor.spoil = lambda frame: frame * np.nan if time.monotonic() < until else frame


def test_a_blocked_beam_is_waited_for_with_the_shape_on():
    with toy_bench({"unset": "run.patience_s"}) as bench:
        aim_within_reach(bench)
        bench.run()
        sent = len(bench.mirror.commands)
        blocked_for(bench, 0.05)
        assert bench.step().rms_nm < 1
        assert len(bench.mirror.commands) == sent + 1


def test_patience_runs_out_and_names_its_key():
    with toy_bench({"run.patience_s": 0.02}) as bench:
        bench.run(1)
        blocked_for(bench, 60)
        with pytest.raises(facesheet.DeviceError, match=r"run\.patience_s"):
            bench.run()


@pytest.mark.parametrize("work", ["hold", "run"])
@pytest.mark.parametrize("when", ["calibrating", "looping", "blocked"])
def test_stop_ends_the_work_well_from_another_thread(work, when):
    stop_at = 20 if when == "calibrating" else 45

    def spoil(frame):
        if bench.sensor.frames == stop_at:
            stopper = threading.Thread(target=lambda: answers.append(bench.stop()))
            stopper.start()
            stopper.join()
        return frame * np.nan if when == "blocked" and bench.sensor.frames == stop_at else frame

    answers = []
    with toy_bench({"run.iterations": 10**6, "run.patience_s": 600}, out="run") as bench:
        bench.sensor.spoil = spoil
        assert not bench.stop()  # nothing is under way, and the next run is not ended by it
        last = getattr(bench, work)()
        assert (answers, bench.sensor.frames) == ([True], stop_at)
        assert bench.mirror.command.any()
        if work == "run":
            assert (last and last.iteration) == {"looping": 5, "blocked": 4}.get(when)
        done = len(facesheet.RunRecord.load("run").history["rms_nm"])
        assert bench.run(3).iteration == done + 3
    assert facesheet.RunRecord.load("run").info["status"] == "done"


def test_a_run_states_its_pace_and_where_the_time_went():
    with toy_bench({"calibration.samples": 20}) as bench:
        stored = bench.calibrate()
    with toy_bench({"drive.extra_settle_s": 0.03}, calibration=stored, out="run") as bench:
        bench.sensor.spoil = lambda frame: (time.sleep(0.01), frame)[1]
        bench.run(5)
    summary = facesheet.RunRecord.load("run").summary()
    spent = summary["frame_time_ms"]
    assert sum(spent.values()) == pytest.approx(1e3 / summary["frame_rate_hz"])
    # Lower bounds only, which no busy machine can break.
    assert spent["camera"] >= 10
    assert spent["settling"] + spent["computing"] >= 29
    assert spent["settling"] > 0
