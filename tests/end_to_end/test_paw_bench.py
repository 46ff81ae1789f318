"""The paper's bench and its twin, at a quarter of the pixels a side."""

import json
from pathlib import Path

import numpy as np
import pytest

import facesheet
from support import fake_pyspin
from support.bmc_library import BmcLibrary

PIXEL_UM = 400 / 11.25
SMALLER = {
    "sensor.pixel_um": PIXEL_UM,
    "sensor.rim_px": 10,
    "window.size": 64,
    "basis.modes": 32,
    "target.smoothing_px": 7.5,
    "calibration.samples": 170,
    "run.iterations": 10,
}
SIMULATED = {
    **SMALLER,
    "mirror.field_px": [251, 248],
    "mirror.pitch_px": 11.25,
    "sensor.camera.pixel_um": PIXEL_UM,
}
SCRAMBLED = {
    "sensor.camera.quadrants": "CADB",
    "sensor.camera.flips": ["", "x", "xy", "y"],
    "sensor.camera.border_px": 8,
}


def sets(overrides):
    return [
        word for key, value in overrides.items() for word in ("--set", f"{key}={json.dumps(value)}")
    ]


def run(cli, profile, overrides):
    result = cli("run", profile, *sets(overrides), "--json")
    assert result.status == 0, result.err
    return json.loads(result.out)


def test_the_twin_converges_unaligned_and_is_true_once_aligned(cli):
    before = run(cli, "simulated-paw", SIMULATED)
    assert before["rms_nm"] < 14
    assert "not aligned" in before["notes"][0]
    assert cli("align", "simulated-paw", *sets(SIMULATED)).status == 0
    after = run(cli, "simulated-paw", SIMULATED)
    assert after["true_rms_nm"] < min(14, before["true_rms_nm"])
    assert "relative" not in " ".join(after["notes"])


def test_the_report_says_when_shapes_are_relative_to_the_resting_mirror(cli):
    assert cli("align", "simulated-paw", *sets(SIMULATED), "--no-flat").status == 0
    summary = run(cli, "simulated-paw", SIMULATED)
    assert summary["rms_nm"] < 14
    assert summary["true_rms_nm"] > 100, "the simulated sag is hidden"
    assert "relative to the resting mirror" in Path(summary["reports"][0]).read_text("utf-8")


@pytest.mark.parametrize("profile", ["bmc140-paw", "simulated-paw"])
def test_the_profiles_pass_their_check_without_hardware(cli, profile):
    assert cli("check", profile).status == 0


def test_the_whole_chain_from_the_real_bench_s_profile(cli, monkeypatch, capsys):
    """Driver, C library, plate, raw frames, PySpin, driver, sensor and loop."""
    world = facesheet.Bench("simulated-paw", {**SIMULATED, **SCRAMBLED})
    plate, optics = world.mirror, world.camera
    library = BmcLibrary()
    library.on_command(plate.apply)
    camera = fake_pyspin.FakeCamera("20123456", optics.spec.shape, optics.grab, full_scale=4095)
    sdk = fake_pyspin.install(monkeypatch, camera)
    bench = {**SMALLER, **library.overrides, "sensor.camera.serial": camera.serial}

    def person():
        request = capsys.readouterr().err.splitlines()[-1]
        optics.stage("dark" if " off" in request else "flat" if "flat" in request else "mirror")
        return ""

    monkeypatch.setattr("builtins.input", person)
    aligned = cli("align", "bmc140-paw", *sets(bench))
    assert aligned.status == 0, aligned.err
    summary = run(cli, "bmc140-paw", bench)

    sdk.assert_released()
    assert not library.is_open
    assert not library.last_command.any()
    assert summary["true_rms_nm"] is None, "the loop saw the simulator's insides"
    plate.apply(next(np.array(sent) for sent in reversed(library.commands) if np.any(sent)))
    error = plate.surface()[93:157, 92:156] - world.target
    assert 1e3 * np.sqrt(np.mean(error**2)) < 14

    refused = cli("run", "bmc140-paw", *sets({**bench, "sensor.camera.exposure_us": 500}))
    assert refused.status == 2
    assert "exposure_us" in refused.err
