"""What a program needs of a bench that it keeps open all day."""

import threading

import attrs
import numpy as np
import pytest

import facesheet
from support import toy_bench


def test_parking_leaves_the_bench_open():
    with toy_bench({"mirror.rest": 0.25}) as bench:
        assert bench.command is bench.calibration is None
        bench.apply(np.full(16, 0.5))
        bench.park()
        assert bench.command.tolist() == bench.mirror.command.tolist() == [0.25] * 16
        assert bench.mirror.calls == ["open"]
        assert bench.run().rms_nm < 100


@pytest.mark.parametrize("work", ["calibrate", "hold"])
def test_nothing_follows_a_park_from_another_thread(work):
    with toy_bench() as bench:
        if work == "hold":
            bench.step()
        due = bench.sensor.frames + 5

        def park_during_a_frame(frame):
            if bench.sensor.frames == due:
                (other := threading.Thread(target=bench.park)).start()
                other.join()
            return frame

        bench.sensor.spoil = park_during_a_frame
        with bench.stoppable():
            getattr(bench, work)()
            bench.apply(np.full(16, 0.5))
        assert bench.sensor.frames == due
        assert not bench.mirror.command.any()
        assert bench.apply(np.full(16, 0.5)).all()


def test_the_error_of_a_map_leaves_out_the_free_shapes():
    with toy_bench({"sensor.sees_piston": False}) as bench:
        bench.set_target(bench.target, ignore=["tilt"])
        ripple, slope = bench.surface_of({"2,2": 0.1}), 0.01 * np.arange(32)
        assert bench.ignored == ("tilt",)
        np.testing.assert_allclose(
            bench.error_of(bench.target + ripple + slope + 3), ripple, atol=1e-9
        )


def test_a_drive_table_only_narrows_a_mirrors_own_limits():
    layout = facesheet.Layout.grid(2)
    own = facesheet.DriveLimits(layout, 0.2, 0.8, 1.0, 0.3, fixed={0: 0.4}, max_sum_abs=3.0)
    spec = facesheet.MirrorSpec(layout, rest=0.4, limits=own)
    assert facesheet.resolve_drive(spec, facesheet.DriveTable())[0] == own
    narrower = facesheet.DriveTable(min=0.1, max=0.7, neighbour_step=0.5, max_sum_abs=2.0)
    assert facesheet.resolve_drive(spec, narrower)[0] == attrs.evolve(own, high=0.7, max_sum_abs=2)
    for clash in ({"min": 0.9}, {"fixed": {"0": 0.5}}):
        with pytest.raises(facesheet.InputError, match="mirror"):
            facesheet.resolve_drive(spec, facesheet.DriveTable(**clash))
