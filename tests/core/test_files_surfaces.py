"""Surfaces from NumPy's files, their units, `facesheet show`, and formats from plugins."""

import io
import json
import tracemalloc
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import facesheet
import facesheet_builtins
from facesheet._files import context
from facesheet._flow.target import from_file
from facesheet._profile.tables import SurfaceFile
from support import SMALL

MAP = np.array([[1.0, 2.0, np.nan], [3.0, 6.0, np.inf]])


def test_show_gives_the_figures_about_the_mean(cli):
    np.save("map.npy", MAP)
    assert json.loads(cli("show", "map.npy", "--json").out) == {
        "shape": [2, 3],
        "invalid_fraction": pytest.approx(1 / 3),
        "pv_nm": 5000,
        "rms_nm": pytest.approx(1000 * 3.5**0.5),
        "mean_nm": 3000,
        "notes": [
            "map.npy: it states no unit, and its heights are taken as µm, not as nm or waves."
        ],
    }
    assert "PV       5.000 nm" in cli("show", "map.npy", "--unit", "nm").out


@pytest.mark.parametrize(
    ("unit", "micrometres"),
    [("nm", 1e-3), ("µm", 1), ("μm", 1), ("Microns", 1), ("MM", 1e3), ("metres", 1e6),
     ("NanoMeters", 1e-3), ("Å", 1e-4), ("632.8 nm", 0.6328), ("10**-9 m", 1e-3)],
)  # fmt: skip
def test_units_from_the_caller_or_the_file(unit, micrometres):
    np.save("map.npy", MAP)
    np.savez("map.npz", heights=MAP, unit=unit, wavelength=632.8, x=np.arange(3))
    assert facesheet.read_surface("map.npy", unit)[1, 1] == pytest.approx(6 * micrometres)
    assert facesheet.read_surface("map.npz")[1, 1] == pytest.approx(6 * micrometres)
    assert facesheet.read_surface("map.npz", unit)[1, 1] == pytest.approx(6 * micrometres)


def test_an_array_is_chosen_by_its_name_which_may_carry_the_unit():
    np.savez_compressed("maps.npz", before=MAP, after_nm=2 * MAP)
    assert facesheet.read_surface("maps.npz", name="before")[1, 1] == 6
    assert facesheet.read_surface("maps.npz", name="after_nm")[1, 1] == pytest.approx(0.012)


def test_byte_order_memory_order_and_spare_axes_do_not_matter():
    stored = np.asfortranarray(np.arange(6, dtype=">i2").reshape(1, 2, 3))
    with Path("MAP.DAT").open("wb") as file:
        np.save(file, stored)
    assert_array_equal(facesheet.read_surface("MAP.DAT"), [[0, 1, 2], [3, 4, 5]])


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("arrays", "flags", "cause"),
    [
        ({"a": MAP * 100}, [], "far beyond any mirror's stroke. Give its unit"),
        ({"a": MAP, "unit": "nm"}, ["--unit", "um"], "'nm', and the unit asked for is 'um'"),
        ({"a": MAP, "unit": "waves"}, [], "'waves', which is not one length"),
        ({"a": MAP}, ["--unit", "furlong"], "'furlong' is not a length"),
        ({"a": MAP * 1e38}, ["--unit", "nm"], "Write NaN for no data"),
        ({"a": MAP, "b": MAP.T}, [], "'a' (2 × 3), 'b' (3 × 2). Name one"),
        ({"a": MAP}, ["--array", "b"], "no single array 'b'. Choose from 'a'"),
        ({"a": np.ones((2, 2), complex)}, [], "complex"),
        ({"a": np.array([[Trap()] * 2] * 2)}, [], "pickled"),
        ({"a": np.zeros((2, 2), "f4,f4")}, [], "not numbers"),
        ({"a": np.zeros((0, 3))}, [], "empty"),
        ({"a": np.full((2, 2), np.nan)}, [], "no valid pixel"),
        ({"a": np.zeros(140)}, [], "1-D"),
        ({"a": np.zeros((2, 3, 4))}, [], "3-D"),
        ({}, [], "no array"),
    ],
)
def test_what_is_no_surface_is_refused(cli, arrays, flags, cause):
    np.savez("map.npz", **arrays)
    result = cli("show", "map.npz", "--json", *flags)
    assert (result.status, result.out) == (2, "")
    assert "map.npz" in result.err
    assert cause in result.err
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(("shape", "cause"), [((90000, 90000), "limit"), ((8000, 8000), "short")])
@pytest.mark.parametrize("name", ["map.npy", "map.npz"])
def test_a_header_is_judged_before_anything_is_allocated(name, shape, cause):
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, description)
    Path("map.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile("map.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write("map.npy")
    tracemalloc.start()
    try:
        with pytest.raises(facesheet.InputError, match=cause):
            facesheet.read_surface(name)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_paths_that_hold_no_surface(cli):
    Path("folder").mkdir()
    Path("unknown.bin").write_bytes(bytes(range(256)))
    with zipfile.ZipFile("book.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    causes = {
        "none.npy": "no file",
        "folder": "not a file",
        "unknown.bin": ".npy",
        "book.xlsx": "CSV",
    }
    for name, cause in causes.items():
        result = cli("show", name)
        assert result.status == 2
        assert cause in result.err


def offer(monkeypatch, *formats):
    formats = [*facesheet_builtins.facesheet_formats(), *formats]
    monkeypatch.setattr(context, "installed", lambda: SimpleNamespace(formats=formats))


def test_without_the_plugin_text_is_read_and_the_rest_say_what_to_install(cli, monkeypatch):
    offer(monkeypatch)
    Path("text.dat").write_text("1 2\n4 8\n")
    assert cli("show", "text.dat").status == 0
    for name, head in {"a.FITS": b"SIMPLE  =   T", "a.dat": b"\x88\x1b\x03\x6f\0\1"}.items():
        Path(name).write_bytes(head)
        result = cli("show", name)
        assert result.status == 2
        assert "Install facesheet-formats" in result.err


def test_a_third_partys_reader_is_used_and_blamed_by_name(cli, monkeypatch):
    def read(path, choose):
        choose({"": (2, 3)})
        return facesheet.FileData(MAP * int(path.read_text()), "nm")

    offer(monkeypatch, facesheet.FileFormat("acme", [".acme"], read))
    Path("good.ACME").write_text("2")
    Path("bad.acme").write_text("x")
    assert json.loads(cli("show", "good.ACME", "--json").out)["pv_nm"] == pytest.approx(10)
    result = cli("show", "bad.acme")
    assert result.status == 3
    assert "format 'acme'" in result.err
    assert "ValueError" in result.err


def saddle(rows, columns):
    y, x = np.meshgrid(*((np.arange(n) + 0.5) / n - 0.5 for n in (rows, columns)), indexing="ij")
    return 0.3 * x - 0.2 * y + x * y + 0.5 * x**2


@pytest.mark.parametrize("shape", [(20, 30), (64, 48), (431, 425)])
def test_resampling_keeps_the_shape_to_the_edge(shape):
    np.save("map.npy", 1e3 * saddle(*shape))
    table = SurfaceFile(Path("map.npy"), "nm", resample=True)
    assert_allclose(from_file(table, (64, 64), "target"), saddle(64, 64), atol=1e-3)


def test_resampling_keeps_a_hole_in_its_place():
    holed = saddle(128, 128)
    holed[20:40, 80:120] = np.nan
    np.save("map.npy", holed)
    result = from_file(SurfaceFile(Path("map.npy"), resample=True), (64, 64), "target")
    assert_array_equal(np.isnan(result), np.isnan(holed[::2, ::2]))
    assert np.nanmax(np.abs(result - saddle(64, 64))) < 2e-3


def test_a_target_of_another_size_needs_asking(cli):
    np.savez("maps.npz", wanted=500 * saddle(20, 30), other=MAP)
    keys = ["file=maps.npz", "unit=nm", "array=wanted"]
    words = ["check", SMALL, *(f"--set=target.{key}" for key in keys)]
    assert "target.resample = true" in cli(*words).err
    assert cli(*words, "--set", "target.resample=true").status == 0
