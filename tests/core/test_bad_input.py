"""Bad input ends in exit 2 and one message, before the mirror moves."""

import signal
from pathlib import Path

import numpy as np
import pytest

import facesheet
from facesheet_sim._mirror import SimulatedMirror
from support import SMALL, TOY


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["basis.mode=8"], "Did you mean 'modes'"),
        (["mirror.use=sim-mens"], "Did you mean 'sim-mems'"),
        (["run.iterations=many"], "run.iterations must be a whole number"),
        (["run.iterations=0"], "run.iterations = 0"),
        (["estimator.rule=paper", "estimator.forgetting=1.5"], "estimator.forgetting = 1.5"),
        (["estimator.forgetting=0.9"], 'rule = "paper"'),
        (["window.size=256"], "larger than the sensor's frame of 161 × 159"),
        (["window.centre=[5,5]"], "window.centre"),
        (["window.size=60"], "power of two"),
        (["basis.modes=65"], "64 or fewer"),
        (["basis.use=polar-walsh"], "round aperture"),
        (["calibration.samples=100"], "cannot determine 140 actuators"),
        (["calibration.samples=1000000000"], "the limit is 4 GB"),
        (["mirror.field_px=[100000,100000]"], "the limit is 4 GB"),
        (["run.iterations=1000000000000"], "the limit is 4 GB"),
        (["calibration.mean=0.9", "drive.max=0.8"], "calibration.mean"),
        (["drive.min=0.8", "drive.max=0.2"], "min must be below max"),
        (["drive.rest=0.9", "drive.max=0.8"], "drive.rest is refused"),
        (["run.inner_margin_px=32"], "leaves nothing"),
        (["target.file=wrong.npy"], "(10, 12)"),
        (["target.file=absent.npy"], "absent.npy"),
        (['target.terms_um={"99,99"=1.0}'], "'99,99'"),
        (["iterations"], "table.key=value"),
    ],
)
def test_it_is_refused(cli, monkeypatch, settings, words):
    monkeypatch.setattr(SimulatedMirror, "open", lambda self: pytest.fail("the mirror was opened"))
    np.save("wrong.npy", np.zeros((10, 12)))
    result = cli("run", SMALL, *(f"--set={setting}" for setting in settings))
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert words in result.err
    assert list(Path().iterdir()) == [Path("wrong.npy")]


def test_a_folder_that_holds_a_run_is_refused_and_left_alone(cli, installed_toy):
    assert cli("run", TOY, "--out", "run").status == 0
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    result = cli("run", TOY, "--out", "run")
    assert (result.status, "already holds a run" in result.err) == (2, True)
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before


def test_what_shows_only_once_the_devices_are_open_leaves_no_run(cli, installed_toy):
    late = ["--set=sensor.late=true", "--set=window.size=64"]
    assert cli("check", TOY, *late).status == 0
    result = cli("run", TOY, "--out", "run", *late)
    assert (result.status, "larger than" in result.err) == (2, True)
    assert not Path("run").exists()


@pytest.mark.parametrize("device", ["mirror", "sensor"])
def test_a_device_of_unknown_size_does_not_put_off_the_other_checks(cli, installed_toy, device):
    late = [f"--set={device}.late=true", "--set=basis.use=walsh", "--set=window.size=30"]
    assert "power of two" in cli("check", TOY, *late).err


def test_a_fixed_value_is_checked_before_a_mirror_tells_its_size(cli, installed_toy):
    result = cli("check", TOY, "--set=mirror.late=true", "--set=drive.fixed={3 = 1.5}")
    assert (result.status, "holds actuator 3 at 1.5" in result.err) == (2, True)


def test_check_asks_for_no_target(cli):
    Path("mirror.toml").write_text('mirror = { use = "sim-mems" }')
    assert cli("check", "mirror.toml").out.endswith("[estimator], [controller].\n")


def test_an_error_that_an_interrupted_library_raises_still_ends_as_the_signal(cli, monkeypatch):
    def interrupted_import(*arguments, **keys):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None

    monkeypatch.setattr(facesheet.Bench, "__init__", interrupted_import)
    assert cli("check", "tuned-256").status == 130
