"""Every simulated mirror with every sensor and basis; every estimator with every controller."""

import itertools

import pytest

import facesheet
from support import SMALL, aim_within_reach, toy_bench

SENSORS = {
    "sim-surface": {},
    "paw": {"sensor.use": "paw", "sensor.rim_px": 6, "sensor.camera.use": "sim-paw"},
    "shack-hartmann": {"sensor.use": "shack-hartmann", "sensor.camera.use": "sim-hartmann"},
}
BASES = ["walsh", "polar-walsh", "zernike", "pixels"]


def scene(mirror, sensor, basis):
    return {
        **SENSORS[sensor],
        "mirror.use": mirror,
        "mirror.across": 4,
        "mirror.pitch_px": 40.0 if mirror == "sim-mems" else 16.0,
        "mirror.field_px": [330, 330],
        "basis.use": basis,
        "window.aperture": "square" if basis == "walsh" else "circle",
        "calibration.samples": 30,
    }


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize(
    ("mirror", "sensor"), [*(("sim-mems", s) for s in SENSORS), ("sim-segmented", "sim-surface")]
)
def test_the_loop_closes(mirror, sensor, basis):
    with facesheet.Bench(SMALL, scene(mirror, sensor, basis)) as bench:
        count = bench.limits.layout.count
        bench.apply([0.35 + 0.1 * (actuator % 3) for actuator in range(count)])
        bench.set_target(bench.measure())
        first, last = bench.step(), bench.run(6)
    assert last.rms_nm < min(4, first.rms_nm)


@pytest.mark.parametrize("sensor", ["paw", "shack-hartmann"])
def test_a_slope_sensor_cannot_see_piston_segments(sensor):
    with pytest.raises(facesheet.OptionError, match="slope"):
        facesheet.check(SMALL, scene("sim-segmented", sensor, "walsh"))


@pytest.mark.parametrize(
    ("estimator", "controller"),
    list(
        itertools.product(
            [{"use": "rls"}, {"use": "rls", "rule": "paper"}, {"use": "fixed"}],
            [
                {"use": "dual-update"},
                {"use": "dual-update", "rule": "paper"},
                {"use": "integrator"},
            ],
        )
    ),
    ids=lambda table: "-".join(table.values()),
)
def test_any_estimator_works_with_any_controller(estimator, controller):
    keys = {"estimator": estimator, "controller": controller, "sensor.noise_nm": 1.0}
    keys.update({"mirror.true_exponent": 1.5, "drive.exponent": 1.742})
    with toy_bench(keys) as bench:
        aim_within_reach(bench)
        first, last = bench.step(), bench.run(30)
    assert last.rms_nm < 1.5 < first.rms_nm
