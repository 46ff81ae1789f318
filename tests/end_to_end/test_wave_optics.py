"""The Shack-Hartmann sensor in the loop, on optics that we did not write."""

from support import wave_optics


def test_the_loop_nears_the_floor():
    keys = {"calibration.method": "push-pull", "calibration.spread": 0.05, "mirror.across": 6}
    with wave_optics.bench({**keys, "mirror.pitch_px": 32, "run.iterations": 8}) as bench:
        bench.calibrate()
        frame = bench.run()
        assert frame.true_rms_nm < bench.floor_nm() + 5
