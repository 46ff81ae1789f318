"""Targets by name and from lists of coefficients, and what a profile inherits."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import facesheet
from support import ROOT, SMALL

VIEW = """
mirror = { use = "sim-piezo", across = 3, field_px = [24, 24], pitch_px = 8 }
sensor = { use = "sim-surface" }
window = { aperture = "circle" }
basis = { use = "zernike", modes = 28, order = "ansi" }
"""
WANTED = {"defocus": 0.075, "coma-x": -0.06}


def target(**keys):
    Path("view.toml").write_text(VIEW)
    return facesheet.Bench("view.toml", {"target": keys}).target


@pytest.mark.parametrize(
    "text",
    [
        "Noll,coefficient (um)\n4,0.075\n8,-0.06\n",
        "Fringe index;Name;Value [nm]\r\nZ4;Power;75,0\r\nZ7;Coma;−60,0\r\n;;\r\n",
        "4 0.075\n8   -6e-2",
        "# n m c_nm\n2.000e+00 0.000e+00 75\n3.0 1.0 -60\n",
        'Wavelength,633\n\n"j","m","n","RMS (µm)"\n"9","0","2","0.075"\n"9","1","3","-0.06"\n',
        "Zernikes in microns\nmode\theight\nDefocus\t0,075\nhorizontal coma\t-0,06\n",
        "Defocus (um),Coma X (um)\n0.075,-0.06\n",
        "n,m,coefficient\n,,nm\n2,0,75\n3,1,-60\n",
        "Noll index   Coefficient (nm)\n4   75\n8   -60\n",
        "2,0,0.075\n3,1,-0.06\n",
        "0\n0\n0\n0\n0.075\n0\n0\n0\n-0.06\n",
        "% Noll\n0, 0, 0, 0.075, 0, 0, 0, -0.06\n",
    ],
)
def test_lists_as_people_save_them(text):
    Path("list.csv").write_bytes(text.encode("utf-16"))
    np.testing.assert_allclose(target(terms_file="list.csv"), target(terms_um=WANTED), atol=1e-12)


def test_an_array_in_waves_of_wavefront_and_a_chosen_column():
    np.save("list.npy", [[4, 0.3], [8, -0.24]])
    found = target(terms_file="list.npy", unit="500 nm", wavefront=True)
    np.testing.assert_allclose(found, target(terms_um=WANTED), atol=1e-12)
    Path("list.txt").write_text("OSA before after\n4 0.5 0.075\n8 0.5 -0.06\n")
    np.testing.assert_allclose(target(terms_file="list.txt", array="after"), found, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("zernike_list.csv", {"defocus": 0.075, "coma-y": -0.0429, "quadrafoil-y": -0.02}),
        ("zernike_nm_list.csv", {"defocus": 0.0333, "trefoil-y": 0.0143, "coma-x": 0.02}),
    ],
)
def test_the_shared_lists(name, terms):
    if not (path := ROOT.parent / "shared/cases/files" / name).exists():
        pytest.skip(f"{name} is not in ../shared/cases")
    surface = target(terms_file=path)
    assert facesheet.Bench("view.toml").terms_of(surface, terms) == pytest.approx(terms)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4,0.1\n4,0.2\n", "twice"),
        ("4,0.1\ndefocus,0.2\n", "are one mode"),
        ("4,0.1\n5,n/a\n", "line 2: 'n/a' is no height"),
        ("4,0.1\n5\n6,0.1\n", "line 2 has 1 cells"),
        ("n,m,c\n2,1,0.1\n", "no mode '(2,1)'"),
        ("Noll,value (waves)\n4,0.1\n", "632.8 nm"),
        ("4,150\n5,-80\n", 'unit = "nm"'),
        ("0.1,0.2\n0.3,0.4\n", "A map goes to target.file"),
        ("Noll,value\n4,\n5,\n", "fewer cells than there are headings"),
        ("n,m\n2,0\n2,2\n", "no column of heights"),
        ("Noll,value\n", "no coefficient"),
    ],
)
def test_a_list_in_doubt_is_refused(text, message):
    Path("list.csv").write_text(text)
    with pytest.raises(facesheet.InputError) as refusal:
        target(terms_file="list.csv")
    assert message in str(refusal.value)


def test_modes_beyond_the_benchs_own_keep_its_convention():
    own = target(basis={"use": "zernike", "modes": 45}, terms_um={"8,0": 0.1})
    for basis in ("zernike", {"use": "zernike", "modes": 45}):
        np.testing.assert_allclose(target(basis=basis, terms_um={"40": 0.1}), own, atol=1e-9)
    noll = {"use": "zernike", "modes": 45, "order": "noll"}
    np.testing.assert_allclose(target(basis=noll, terms_um={"37": 0.1}), own, atol=1e-9)


def test_an_inherited_filter_and_offset_are_told_of_in_the_notes(caplog):
    keys = {"target.basis": "zernike", "target.terms_um": {"11": 0.1}}
    with facesheet.Bench(SMALL, keys, out="run") as bench:
        assert not bench.calibrate().info["notes"]
        notes = " ".join(facesheet.RunRecord.load("run").info["notes"])
    for told in (notes, caplog.text):
        assert "smoothing_px = 7.5 is inherited" in told
        assert "changes the 100 nm RMS asked for" in told
        assert "offset_um = -1 is inherited from paper-256.toml" in told


def test_what_was_meant_gets_no_warning(caplog):
    facesheet.check("paper-z7")
    facesheet.check(SMALL)
    own = {"target.smoothing_px": 3, "target.offset_um": -1, "target.terms_um": {"2,2": 0.1}}
    facesheet.check(SMALL, own)
    assert not caplog.text
    target(terms_um=WANTED, ignore=["defocus"])
    assert "75 nm RMS of defocus, which is not made" in caplog.text


def test_a_plugin_reads_its_own_kind_of_list():
    def parse(text, column):
        return list(WANTED), facesheet.FileData(np.array(text.split()[1:], float), "nm")

    kind = facesheet.FileFormat("acme", (".acme",), pattern=r"\AACME", parse_terms=parse)
    plugin = SimpleNamespace(facesheet_formats=facesheet.hookimpl(lambda: [kind]))
    wanted = target(terms_um=WANTED)
    for text in ("ACME 75 -60", "defocus,0.075\ncoma-x,-0.06"):
        Path("list.txt").write_text(text)
        bench = facesheet.Bench("view.toml", {"target.terms_file": "list.txt"}, plugins=[plugin])
        np.testing.assert_allclose(bench.target, wanted, atol=1e-12)
