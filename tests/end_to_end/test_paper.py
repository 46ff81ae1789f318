"""The paper's experiments at full size, and the same loop through any sensor's eyes."""

import json
from pathlib import Path

import pytest

from support import TOY, aim_within_reach, toy_bench


def summary_of(cli, *words, out="run"):
    result = cli("run", *words, "--json", "--out", out)
    assert result.status == 0, result.err
    return json.loads(result.out)


@pytest.mark.parametrize("profile", ["paper-256", "paper-256-zernike"])
def test_the_256_target(cli, profile, real_pictures):
    summary = summary_of(cli, profile)
    assert summary["floor_nm"] < summary["best_rms_nm"] < 14
    assert summary["rms_nm"] < summary["initial_rms_nm"] / 2
    assert Path("run/report.html").read_text("utf-8").count("<img") >= 3


def test_the_512_targets(cli):
    """They differ in the target alone, so the first one's calibration is that of the others."""
    stored = []
    for profile in ("paper-z6", "paper-z7", "paper-z10"):
        summary = summary_of(cli, profile, *stored, out=profile)
        inner = summary["history"]["inner_rms_nm"]
        assert inner[-1] < min(45, inner[0] / 2), profile
        assert summary["floor_nm"] < summary["rms_nm"] < 1.1 * summary["floor_nm"], profile
        stored = ["--calibration", "paper-z6/calibration.npz"]


@pytest.mark.parametrize(
    "words", [["segmented"], ["polar-walsh", "--set=mirror.field_px=[300,300]"]]
)
def test_the_papers_other_claims(cli, words):
    summary = summary_of(cli, *words)
    assert max(summary["history"]["true_rms_nm"][3:]) < summary["floor_nm"] + 2


@pytest.mark.parametrize("rule", ["tuned", "paper"])
@pytest.mark.parametrize(
    "view",
    [
        {"sensor.turns": 1},
        {"sensor.flip": True},
        {"sensor.shift_px": 3},
        {"sensor.sign": -1.0},
        {"sensor.blind_corner": True},
        {"sensor.sees_piston": False},
        {"window.size": [36, 28]},
        {"sensor.turns": 3, "sensor.blind_corner": True, "window.aperture": "circle"},
    ],
    ids=str,
)
def test_it_converges_however_the_sensor_sees_the_mirror(view, rule):
    rules = {"estimator.rule": rule, "controller.rule": rule}
    with toy_bench({**view, **rules, "sensor.noise_nm": 1.0}) as bench:
        aim_within_reach(bench)
        assert bench.run(4 if rule == "tuned" else 20).rms_nm < 2


def test_a_distribution_of_its_own_supplies_a_mirror_a_sensor_and_a_basis(cli, installed_toy):
    summary = summary_of(cli, TOY, "--set=window.size=20")
    assert summary["rms_nm"] < 15
    assert summary["floor_nm"] is None
    listed = json.loads(cli("plugins", "--json").out)["providers"]
    kinds = [entry["kind"] for entry in listed if entry["distribution"] == "toy-bench"]
    assert kinds == ["mirror", "sensor", "basis"]


def test_the_papers_rule_does_as_well_from_a_saved_calibration(cli):
    field = "--set=mirror.field_px=[300,300]"
    assert cli("calibrate", "paper-256", field, "--out", "saved.npz").status == 0
    assert summary_of(cli, "paper-256", field, "--calibration", "saved.npz")["best_rms_nm"] < 14
