import numpy as np
import pytest

from support import aim_within_reach, toy_bench

CLASSIC = {"estimator.use": "fixed", "controller.use": "integrator"}


def test_the_integrator_adds_the_pseudo_inverse_of_the_error_and_clips():
    with toy_bench({**CLASSIC, "target.offset_um": 0.55, "controller.gain": 0.4}) as bench:
        inverse = np.linalg.pinv(bench.calibrate().model.influence, 0.02)
        frames = [bench.step() for _ in range(5)]
    drives = [frame.limits.to_drive(frame.command) for frame in frames]
    assert np.min(drives) == 0
    for frame, drive, following in zip(frames, drives, drives[1:], strict=False):
        expected = drive + 0.4 * inverse @ (frame.target_coefficients - frame.coefficients)
        np.testing.assert_allclose(following, np.clip(expected, 0, 1), atol=1e-9)


def test_a_leak_leaves_its_share_of_a_steady_error():
    with toy_bench({**CLASSIC, "controller.gain": 0.3, "controller.leak": 0.1}) as bench:
        aim_within_reach(bench)
        bench.calibrate()
        bench.mirror.resting = bench.mirror.resting + 0.2 * bench.mirror.bumps[5]
        first, last = bench.step(), bench.run(30)
    assert last.rms_nm / first.rms_nm == pytest.approx(0.1 / 0.4, rel=0.1)


def test_the_loop_closes_on_pixels():
    with toy_bench({**CLASSIC, "basis.use": "pixels", "target.basis": "cosines"}) as bench:
        aim_within_reach(bench)
        assert bench.run(12).rms_nm < 0.5
