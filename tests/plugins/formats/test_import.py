"""Calibrations from elsewhere: others' influence functions, our exports, another reference."""

from pathlib import Path

import attrs
import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import facesheet
from support import ROOT, TOY, aim_within_reach, toy, toy_bench

# The toy's stroke saturates gently, so these are true only to some per cent.
MAPS = -toy.Mirror(toy.MirrorOptions()).bumps
WINDOW = np.s_[..., 8:40, 4:36]
FIRST_RELEASE = ROOT / "tests" / "stored" / "format-1"
Y, X = np.mgrid[-1:1:32j, -1:1:32j]


@pytest.fixture
def imported(cli, monkeypatch):
    registry = facesheet._plugins.registry.with_extras([toy])
    monkeypatch.setattr("facesheet._profile.settings.with_extras", lambda plugins: registry)

    def call(file, *words, profile=TOY):
        Path("out.npz").unlink(missing_ok=True)
        result = cli("import", profile, file, "--out", "out.npz", *words)
        result.calibration = None if result.status else facesheet.Calibration.load("out.npz")
        return result

    return call


def true_influence():
    basis = toy_bench().basis
    return np.array([basis.project(one) for one in MAPS[WINDOW]]).T


def in_a_folder(path):
    path.mkdir()
    for number, one in enumerate(MAPS, 1):
        np.savetxt(path / f"act{number}.csv", one, delimiter=",")


def in_hdf5(path):
    with h5py.File(path, "w") as file:
        file["ifs"], file["flat"], file.attrs["unit"] = 1e-6 * MAPS, MAPS[0], "m"


STACKS = {
    "frame.npy": lambda path: np.save(path, MAPS),
    "last.mat": lambda path: scipy.io.savemat(path, {"IF": np.moveaxis(MAPS[WINDOW], 0, -1)}),
    "nm.fits --unit nm": lambda path: fits.writeto(path, 1e3 * MAPS),
    "metres.h5": in_hdf5,
    "pages.tif": lambda path: tifffile.imwrite(path, MAPS.astype("f4")),
    "pokes.npy --per -0.1 --wavefront": lambda path: np.save(path, -0.2 * MAPS),
    "below.txt": lambda path: np.savetxt(path, np.vstack(MAPS[WINDOW])),
    "rows.npy --pixels rows": lambda path: np.save(path, MAPS.reshape(16, -1)),
    "columns.npy --pixels columns": lambda path: np.save(path, MAPS.T.reshape(-1, 16)),
    "folder": in_a_folder,
}


@pytest.mark.parametrize("words", STACKS)
def test_every_stack_gives_the_same_model_and_opens_nothing(imported, monkeypatch, words):
    monkeypatch.setattr(toy.Mirror, "open", lambda mirror: pytest.fail("it was opened"))
    STACKS[words](Path(words.split()[0]))
    assert_allclose(
        imported(*words.split()).calibration.model.influence, true_influence(), atol=1e-7
    )


@pytest.mark.parametrize("fill", [np.nan, 0, -9999, "mask"])
def test_what_lies_outside_the_pupil_is_left_out(imported, fill):
    pupil = np.hypot(X, Y) <= 1
    maps = np.where(pupil, MAPS[WINDOW], 0.3 if fill == "mask" else fill)
    np.savez("stack.npz", maps=maps, **({"mask": ~pupil} if fill == "mask" else {}))
    assert_array_equal(imported("stack.npz").calibration.valid, pupil)


@pytest.mark.parametrize(
    ("maps", "words", "cause"),
    [
        (MAPS[:15], [], "16 actuators"),
        (np.random.default_rng(0).random((16, 16, 16)), ["--set=window.size=16"], "--axis"),
        (MAPS.swapaxes(1, 2), [], "Swap their rows and columns"),
        (MAPS[:, ::2, ::2], [], "the window is 32 × 32"),
        (1e3 * MAPS, [], "states no unit"),
        (1e-6 * MAPS, [], "states no unit"),
        (MAPS.reshape(16, -1), [], "--pixels"),
        (MAPS.reshape(16, -1)[:, :50], [], "Slopes and modes"),
        (0.05 * MAPS + np.arange(40) / 40, [], "still hold the shape at rest"),
        (np.where(np.arange(16)[:, None, None] == 3, np.nan, MAPS), [], "actuator 3"),
        (0 * MAPS, [], "flat in the window"),
        (MAPS, ["--per=0"], "--per"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(imported, maps, words, cause):
    np.save("stack.npy", maps)
    result = imported("stack.npy", *words)
    assert result.status == 2
    assert cause in result.err
    assert not Path("out.npz").exists()


@pytest.mark.parametrize("axis", [0, -1])
def test_a_cube_is_read_the_way_that_gives_smooth_maps(imported, axis):
    maps = MAPS[:, 16:32, 12:28]
    np.save("stack.npy", np.moveaxis(maps, 0, axis))
    found = imported("stack.npy", "--set=window.size=16").calibration.model.influence
    expected = toy_bench({"window.size": 16}).import_calibration(maps).model.influence
    assert_allclose(found, expected)


def test_a_linear_mirror_that_rests_at_zero_is_taken_as_flat_there():
    keys = {"drive.exponent": 1.0, "drive.rest": 0.0}
    calibration = toy_bench(keys).import_calibration(MAPS)
    command = np.random.default_rng(0).uniform(0.1, 0.6, 16)
    surface = np.tensordot(command, MAPS[WINDOW], 1)
    assert_allclose(
        toy_bench(keys, calibration=calibration).command_for(surface), command, atol=0.01
    )


def test_devices_that_learn_their_size_are_opened(imported):
    np.save("stack.npy", MAPS)
    assert imported("stack.npy", "--set=mirror.late=true", "--set=sensor.late=true").status == 0


@pytest.mark.parametrize("rule", ["tuned", "paper"])
def test_an_imported_model_closes_the_loop(rule):
    calibration = toy_bench().import_calibration(0.8 * MAPS)
    keys = {"estimator.rule": rule, "controller.rule": rule, "sensor.blind_corner": True}
    with toy_bench(keys, calibration=calibration, out="run") as bench:
        aim_within_reach(bench)
        assert bench.run(15).rms_nm < 2
    assert "trial step" in facesheet.RunRecord.load("run").info["notes"][-1]


@pytest.mark.parametrize(
    ("maps", "cure"), [(-MAPS, "--per"), (MAPS / 10, "--per"), (MAPS[::-1], "order")]
)
def test_a_model_that_does_not_fit_the_bench_stops_before_the_loop(maps, cure):
    with toy_bench(calibration=toy_bench().import_calibration(maps)) as bench:
        with pytest.raises(facesheet.ControlError, match=cure):
            bench.run()
        assert np.abs(np.array(bench.mirror.commands) - 0.5).max() < 0.031


@pytest.mark.parametrize("suffix", ["fits", "h5", "mat"])
def test_an_exported_model_is_the_calibration(cli, suffix):
    np.save("reference.npy", 0.1 * X)
    keys = {"reference.file": "reference.npy"}
    with toy_bench(keys) as bench:
        made = [bench.calibrate(), bench.import_calibration(MAPS)]
    for number, calibration in enumerate(made):
        calibration.save(f"{number}.npz")
        assert cli("export", f"{number}.npz", f"{number}.{suffix}").status == 0
        stored, again = (facesheet.Calibration.load(f"{number}.{s}") for s in ("npz", suffix))
        assert again.info == stored.info
        stored, again = stored._arrays(), again._arrays()
        assert set(again) == set(stored)
        for name in set(stored) - {"info"}:
            assert np.shape(again[name]) == np.shape(stored[name]), name
            assert np.asarray(again[name]).dtype == np.asarray(stored[name]).dtype, name
            assert_allclose(again[name], stored[name], rtol=1e-14, err_msg=name)


@pytest.mark.parametrize("suffix", ["fits", "h5", "mat"])
def test_models_that_the_first_release_exported(suffix):
    exported = facesheet.Calibration.load(FIRST_RELEASE / "exports" / f"model.{suffix}")
    stored = facesheet.Calibration.load(FIRST_RELEASE / "run" / "calibration.npz")
    assert exported.info == stored.info
    for name in ("influence", "drive", "response", "scatter"):
        assert_allclose(getattr(exported.model, name), getattr(stored.model, name), rtol=1e-9)
    assert exported.model.uncertainty == pytest.approx(stored.model.uncertainty, rel=0.3)
    assert_array_equal(exported.layout.neighbours, stored.layout.neighbours)
    assert_array_equal(exported.valid, stored.valid)


def test_files_that_hold_no_model_say_what_they_are(cli):
    assert cli("export", FIRST_RELEASE / "run", "result.h5").status == 0
    fits.writeto("stack.fits", MAPS)
    np.save("stack.npy", MAPS)
    for name, cure in {
        "result.h5": "--model",
        "stack.fits": "import",
        "stack.npy": "import",
    }.items():
        with pytest.raises(facesheet.InputError, match=cure):
            facesheet.Calibration.load(name)


def referred(name):
    surfaces = {"a": 0.1 * X * Y, "b": 0.05 * X**2 - 0.08 * Y}
    surfaces["holed"] = np.where(np.hypot(X, Y) < 1.2, surfaces["b"], np.nan)
    if name is None:
        return {}
    np.save(f"{name}.npy", surfaces[name])
    return {"reference.file": f"{name}.npy"}


@pytest.mark.parametrize(("old", "new"), [(None, "b"), ("a", "b"), ("a", None), ("a", "holed")])
def test_a_new_reference_gives_the_model_that_a_new_calibration_would(old, new):
    with toy_bench(referred(old)) as bench:
        bench.calibrate("old.npz")
    with toy_bench(referred(new)) as bench:
        fresh = bench.calibrate()
    with toy_bench(referred(new), calibration="old.npz", out="run"):
        shifted = facesheet.Calibration.load("run/calibration.npz")
    assert_allclose(
        shifted.model.response, fresh.model.response, atol=1e-3 if new == "holed" else 1e-9
    )
    assert_array_equal(shifted.valid, fresh.valid)
    assert shifted.info["bench"] == fresh.info["bench"]
    assert "shifted" in facesheet.RunRecord.load("run").info["notes"][-1]


def test_a_calibration_with_only_a_digest_of_its_reference_is_shifted_by_the_sensor():
    with toy_bench(referred("a")) as bench:
        old = attrs.evolve(bench.calibrate(), _reference=None)
    with toy_bench(referred("b")) as bench:
        fresh = bench.calibrate()
    with toy_bench(referred("b"), calibration=old, out="run") as bench:
        with pytest.raises(facesheet.InputError, match="only a sensor can find"):
            bench.command_for(0 * X)
        bench.step()
    shifted = facesheet.Calibration.load("run/calibration.npz")
    assert np.linalg.norm(shifted.model.response - fresh.model.response) < 2e-3
    assert np.linalg.norm(old.model.response - fresh.model.response) > 50e-3


def test_an_imported_model_makes_a_shape_in_open_loop():
    keys = {"mirror.stroke_um": 0.1}  # at which the toy is linear
    bench = toy_bench(keys)
    unpoked = bench.mirror.shape_of(np.full(16, 0.5))
    calibration = bench.import_calibration(0.1 * MAPS, unpoked=unpoked)
    command = np.random.default_rng(0).uniform(0.3, 0.7, 16)
    found = toy_bench(keys, calibration=calibration).command_for(
        bench.mirror.shape_of(command)[WINDOW]
    )
    assert_allclose(found, command, atol=0.01)


def test_the_noise_of_imported_maps_is_found():
    noisy = MAPS + np.random.default_rng(0).normal(0, 0.01, MAPS.shape)
    model = toy_bench().import_calibration(noisy).model
    errors = np.linalg.norm(model.influence - true_influence(), axis=0)
    assert model.uncertainty == pytest.approx(errors.mean(), rel=0.15)


def test_what_the_old_reference_left_out_is_said_to_stay_uncontrolled():
    with toy_bench(referred("holed")) as bench:
        calibration = bench.calibrate()
    notes = toy_bench(referred("a"), calibration=calibration).notes
    assert f"no data on {1 - calibration.valid.mean():.0%} of the aperture" in " ".join(notes)
