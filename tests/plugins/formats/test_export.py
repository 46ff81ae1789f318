"""What `facesheet export` writes, opened with each format's own library."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from astropy.io import fits
from numpy.testing import assert_array_equal

import facesheet
from support import SMALL


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "run"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("facesheet._bench.job.draw_spare", lambda *arguments: [])
        return facesheet.run(SMALL, {"window.size": [64, 32], "run.iterations": 3}, out=folder)


def from_fits(path):
    with fits.open(path, memmap=False) as hdus:
        hdus.verify("exception")
        found = {key.lower(): value for key, value in hdus[0].header.items()}
        for hdu in hdus[1:]:
            name = hdu.name.lower()
            found[name] = hdu.data if hdu.is_image else list(hdu.data[name])
            found[f"{name}_unit"] = hdu.header.get("BUNIT")
    return found


def from_hdf5(path):
    with h5py.File(path) as file:
        found = dict(file.attrs)
        for name, dataset in file.items():
            found[name] = (dataset.asstr() if dataset.dtype == object else dataset)[()]
            found[f"{name}_unit"] = dataset.attrs.get("unit")
    return found


def from_mat(path):
    return scipy.io.loadmat(path, squeeze_me=True)


OPENERS = {"out.fits": from_fits, "out.h5": from_hdf5, "OUT.MAT": from_mat}


@pytest.mark.parametrize("name", OPENERS)
def test_a_result(cli, run, name):
    assert cli("export", run.folder, name).status == 0
    found = OPENERS[name](name)
    assert (found["format"], found["content"], found["iteration"]) == (1, "result", 3)
    assert (found["surface_unit"], found["rms_nm_unit"]) == ("um", "nm")
    assert json.loads(found["info"]) == run.info
    assert list(found["labels"]) == list(run.shapes["labels"])
    assert_array_equal(found["surface"], run.shapes["last_surface"])
    assert_array_equal(found["rms_nm"], run.history["rms_nm"])
    error_nm = 1e3 * np.sqrt(np.nanmean((found["surface"] - found["target"]) ** 2))
    assert error_nm == pytest.approx(found["rms_nm"][-1])
    assert_array_equal(facesheet.read_surface(name, name="target"), run.shapes["target"])
    layout = run.calibration().layout
    assert_array_equal(facesheet.read_command(name, layout), run.shapes["last_command"])


@pytest.mark.parametrize("name", OPENERS)
@pytest.mark.parametrize("learned", [False, True])
def test_a_model(cli, run, name, learned):
    stored = run.folder / ("model.npz" if learned else "calibration.npz")
    words = [run.folder, name, "--model"] if learned else [stored, name]
    assert cli("export", *words).status == 0
    found = OPENERS[name](name)
    assert (found["format"], found["content"], found["influence_unit"]) == (1, "model", "um")
    with np.load(stored) as arrays:
        assert found["exponent"] == pytest.approx(arrays["exponent"], rel=1e-15)
        for key in ("influence", "drive", "response", "valid", "influence_maps"):
            assert_array_equal(found[key], arrays[key])


def test_a_command_goes_back_on_the_mirror_and_no_earlier_file_is_lost(cli, run):
    assert cli("export", run.folder, "flat.txt").status == 0
    again = cli("export", run.folder, "flat.txt", "--best")
    assert "kept as flat.1.txt" in again.out
    assert_array_equal(np.loadtxt("flat.1.txt"), run.shapes["last_command"])
    assert_array_equal(np.loadtxt("flat.txt"), run.shapes["best_command"])
    assert cli("apply", SMALL, "flat.txt", "--seconds", 0).status == 0


def test_a_failed_write_leaves_the_earlier_file_alone(cli, run, monkeypatch):
    def fill_the_disk(file, *arguments, **options):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(scipy.io.matlab, "savemat", fill_the_disk)
    Path("out.mat").write_text("earlier")
    assert "No space left" in cli("export", run.folder, "out.mat").err
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"out.mat": "earlier"}


def test_what_cannot_be_exported(cli, run):
    Path("early").mkdir()
    Path("early/run.json").write_text('{"format": 1}')
    for source, name, cause in [
        (run.folder, "out.xlsx", ".fits, .h5, .mat"),
        (run.folder / "calibration.npz", "flat.txt", "a model has no command"),
        (run.folder / "shapes.npz", "out.h5", "not a whole calibration"),
        ("early", "out.h5", "before its first iteration"),
        ("nowhere", "out.h5", "no run or calibration"),
        (run.folder, "early/run.json/out.h5", "cannot write"),
    ]:
        result = cli("export", source, name)
        assert result.status == 2
        assert cause in result.err
    assert [path.name for path in Path().iterdir()] == ["early"]
