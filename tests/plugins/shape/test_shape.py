"""`facesheet shape` and `Bench.command_for`."""

import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import facesheet
from support import ROOT, toy, toy_bench

MIRROR = 'mirror = { use = "sim-mems", across = 10, field_px = [96, 96], pitch_px = 8 }\n'
SENSOR = 'sensor = { use = "sim-surface", noise_nm = 2, sees_piston = false }\n'
VIEW = 'window = { size = 56, aperture = "circle" }\nbasis = { use = "zernike", modes = 153 }\n'
LAW = 'estimator = { use = "rls" }\ncontroller = { use = "dual-update" }\n'
TARGET = "target = { terms_um = { coma-x = 0.1 } }\n"


def profile(*tables, name="bench.toml"):
    Path(name).write_text("".join(tables))
    return name


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrated")
    whole = profile(MIRROR, SENSOR, VIEW, LAW, TARGET, name=folder / "whole.toml")
    with facesheet.Bench(whole, out=folder / "run") as bench:
        bench.run(6)
    return folder / "run" / "calibration.npz"


def true_error_nm(bench, command, wanted):
    bench.apply(command)
    return 1e3 * np.nanstd(bench.mirror.surface()[20:76, 20:76] - wanted)


def test_each_zernike_to_the_fourth_order_comes_within_10_nm(stored):
    linear = attrs.evolve(facesheet.Calibration.load(stored), _curvature=None)
    errors = []
    for calibration in (stored, linear):
        with facesheet.Bench(profile(MIRROR), calibration=calibration) as bench:
            maps = [bench.surface_of({str(index): 0.1}) for index in range(2, 16)]
            errors.append([true_error_nm(bench, bench.command_for(m), m) for m in maps])
    assert max(errors[0]) < 10  # and so within 10 of the floor
    assert np.mean(errors[0]) < 0.7 * np.mean(errors[1]) < 0.7 * 15


def test_the_prediction_is_what_the_mirror_makes(stored):
    with facesheet.Bench(profile(MIRROR), calibration=stored) as bench:
        command = bench.command_for(bench.surface_of({"defocus": 0.1, "trefoil-y": -0.05}))
        expected = bench.predict(command)
        assert true_error_nm(bench, command, expected) < 5
        terms = bench.terms_of(expected, ["defocus", "trefoil-y", "coma-x"])
        assert list(terms.values()) == pytest.approx([0.1, -0.05, 0], abs=0.002)
        for wrong in (bench.measure, bench.step):
            with pytest.raises(facesheet.InputError, match=r"needs a \[sensor\]"):
                wrong()


def test_on_a_linear_mirror_it_is_bounded_least_squares():
    mirror = 'mirror = { use = "sim-piezo", across = 6, field_px = [56, 56], pitch_px = 10 }\n'
    keys = {"sensor.noise_nm": 0, "drive.max": 0.6, "mirror.hysteresis": 0, "mirror.creep": 0}
    with facesheet.Bench(profile(mirror, SENSOR, VIEW), keys) as bench:
        model, wanted = bench.calibrate().model, bench.surface_of({"defocus": 1.0})
        command = bench.command_for(wanted)
    lacking = bench.basis.project(np.nan_to_num(wanted)) - model.response
    best = lsq_linear(model.influence, lacking, (-model.drive, 0.6 - model.drive), "bvls")
    assert best.active_mask.any()
    left = np.linalg.norm(model.influence @ (command - model.drive) - lacking)
    assert left == pytest.approx(np.linalg.norm(best.fun), rel=1e-3)


@pytest.mark.parametrize(
    ("tables", "out"),
    [
        (['sensor = { use = "absent", camera = { use = "gone" } }\n', VIEW, LAW], "coma.txt"),
        ([VIEW], "coma.fits"),
        ([], "coma.npy"),
    ],
)
def test_the_command_needs_no_sensor_and_its_file_can_be_applied(cli, stored, tables, out):
    name = profile(MIRROR, *tables, TARGET, "drive = { neighbour_step = 0.2 }\n")
    result = cli("shape", name, "--calibration", stored, "--seconds", 0, "--out", out, "--json")
    assert result.status == 0, result.err
    assert cli("apply", name, out, "--seconds", 0).status == 0
    told = json.loads(result.out)
    with facesheet.Bench(name, calibration=stored, tables=["mirror", "target"]) as bench:
        command = facesheet.read_command(out, bench.limits.layout)
        np.testing.assert_allclose(command, told["command"])
        assert told["predicted_rms_nm"] < true_error_nm(bench, command, bench.target) < 10


def test_a_runs_folder_serves_for_its_own_target_and_for_others(stored):
    with facesheet.Bench(profile(MIRROR, TARGET), calibration=stored.parent) as bench:
        reached = facesheet.RunRecord.load(stored.parent).summary()["true_rms_nm"]
        assert true_error_nm(bench, bench.command_for(), bench.target) < reached + 1
        other = bench.surface_of({"spherical": 0.1})
        assert true_error_nm(bench, bench.command_for(other), other) < 10


@pytest.mark.parametrize("keys", [{"order": "ansi"}, {"rotation_deg": 30, "mirrored": True}])
def test_a_calibration_outlives_a_change_of_the_modes_numbers_or_axes(stored, keys):
    keys = {f"basis.{key}": value for key, value in keys.items()}
    plain = facesheet.Bench(profile(MIRROR, VIEW), calibration=stored.parent)
    other = facesheet.Bench(profile(MIRROR, VIEW), keys, calibration=stored.parent)
    wanted = other.surface_of({"coma-x": 0.1})
    np.testing.assert_allclose(other.command_for(wanted), plain.command_for(wanted), atol=1e-5)
    alone = facesheet.Bench(profile(MIRROR), calibration=other.calibration)
    np.testing.assert_allclose(alone.surface_of({"7": 1}), other.surface_of({"7": 1}))


def test_a_calibration_of_the_release_serves():
    run = ROOT / "tests/stored/format-1/run"
    keys = {"calibration": run / "calibration.npz", "tables": ["mirror", "target"]}
    bench = facesheet.Bench(run / "profile.toml", plugins=[toy], **keys)
    record = facesheet.RunRecord.load(run)
    error = bench.predict(bench.command_for()) - bench.target
    assert 1e3 * np.sqrt(np.nanmean(error**2)) < 1.5 * record.summary()["initial_rms_nm"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "mirror.across=8"], "another bench"),
        (["--set", "target.terms_um={ comma = 0.1 }"], "Did you mean 'coma-"),
        (["--set", "basis.use=zernike", "--set", "basis.modes=66"], "another bench"),
        (["--set", "basis={use='zernike', modes=153, order='fringe'}"], "set of modes"),
        (["--seconds", "-1"], "0 or more"),
        (["--out", "shape.doc"], "End the name with"),
        (["--calibration", "lost.npz"], "no calibration"),
    ],
)
def test_bad_input_is_refused_before_the_mirror_opens(cli, stored, words, message, monkeypatch):
    monkeypatch.setattr(facesheet.Bench, "open", None)
    result = cli("shape", profile(MIRROR, TARGET), "--calibration", stored, *words)
    assert result.status == 2
    assert message in result.err


def test_a_command_far_from_the_calibration_gets_one_warning(stored, caplog):
    bench = facesheet.Bench(profile(MIRROR), calibration=stored)
    bench.command_for()
    assert not caplog.text
    bench = facesheet.Bench(profile(MIRROR), {"drive.max": 0.3}, calibration=stored)
    np.testing.assert_array_equal(bench.command_for(), bench.command_for())
    assert caplog.text.count("Calibrate with calibration.mean = 0.") == 1


def test_so_does_one_that_only_doubt_keeps_near(caplog):
    with facesheet.Bench(ROOT / "tests/support/round_bench.toml", {"window.size": 72}) as bench:
        bench.calibrate()
        assert bench.command_for(bench.surface_of({"tilt-x": 0.1})).mean() > 0.4
    assert "Calibrate with calibration.mean = 0." in caplog.text


def test_a_height_beyond_reach_is_named_as_the_cause(caplog):
    with toy_bench() as bench:
        bench.calibrate()
    within = bench.predict(np.full(16, 0.5))
    bench.command_for(within)
    assert not caplog.text
    bench.command_for(within + 20)
    assert 'set target.ignore = ["piston"]' in caplog.text


def test_with_no_target_table_a_map_keeps_its_height_if_the_mirror_can():
    with toy_bench() as bench:
        calibration = bench.calibrate()
    command = np.linspace(0.55, 0.7, 16)
    surface = bench.predict(command)
    bench = toy_bench(calibration=calibration, tables=["mirror", "window", "basis"])
    np.testing.assert_allclose(bench.command_for(surface), command, atol=0.01)
    assert not bench.notes
    assert 0 < bench.command_for(surface + 20).min() < bench.command_for(surface + 20).max() < 1
    assert ["piston is left free" in note for note in bench.notes] == [True]


@pytest.mark.parametrize("surface", [[[0, 1], [2]], np.full((56, 56), 1e200)])
def test_what_is_no_surface_is_bad_input(stored, surface):
    with pytest.raises(facesheet.InputError, match="target"):
        facesheet.Bench(profile(MIRROR), calibration=stored).command_for(surface)


def test_it_needs_a_calibration():
    with pytest.raises(facesheet.InputError, match="needs a calibration"):
        facesheet.Bench(profile(MIRROR, SENSOR, VIEW)).command_for()


def test_a_cap_that_holds_the_shape_back_is_named(stored, cli):
    words = "shape", profile(MIRROR, TARGET), "--calibration", stored, "--seconds=0"
    assert "at the cap max_sum_abs" in cli(*words, "--set=drive.max_sum_abs=1").err
    assert "cap" not in cli(*words, "--set=drive.max_sum_abs=80").err
