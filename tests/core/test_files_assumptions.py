"""What a file leaves unsaid: its unit, its gaps, and whether it is a surface at all."""

import itertools
import json
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import facesheet
from facesheet_builtins._text import cells, size
from support import TOY, toy, toy_bench

NAN = np.nan
Y, X = np.mgrid[-1:1:33j, -1:1:33j]
R = np.hypot(X, Y)
SHAPE = 0.1 * X**2 - 0.06 * X * Y + 0.03 * Y + 0.013


def surface(values, **options):
    np.save("map.npy", values)
    return facesheet.read_surface("map.npy", **options)


@pytest.mark.parametrize(
    ("factor", "advice"), [(1e-6, "--unit m."), (1e-3, "--unit mm."), (400, "--unit nm.")]
)
def test_heights_that_cannot_be_micrometres_need_their_unit(factor, advice):
    with pytest.raises(facesheet.InputError, match="states no unit") as refusal:
        surface(SHAPE * factor)
    assert str(refusal.value).endswith(advice)


@pytest.mark.parametrize(("factor", "warns"), [(0.02, True), (1, False), (100, True)])
def test_unusual_micrometres_are_read_with_a_warning(caplog, factor, warns):
    assert_array_equal(surface(SHAPE * factor), SHAPE * factor)
    assert ("taken as µm, though" in caplog.text) == warns


@pytest.mark.parametrize("header", ["OPD (λ)", "height [wv]", "Surface, waves", "z_waves"])
def test_waves_need_their_length(header):
    np.savetxt("map.txt", SHAPE, header=header, encoding="utf-8")
    with pytest.raises(facesheet.InputError, match="height of one"):
        facesheet.read_surface("map.txt")
    assert_allclose(facesheet.read_surface("map.txt", "500 nm"), SHAPE / 2)


PUPILS = {
    "disc": R <= 1,
    "small and off centre": np.hypot(X - 0.3, Y + 0.2) <= 0.5,
    "annulus": (R <= 1) & (R > 0.3),
    "vanes": (R <= 1) & (Y != 0.5),
    "crossed vanes": (R <= 1) & (X * Y != 0),
    "frame": (abs(X) < 0.8) & (abs(Y) < 0.9),
    "cut by the frame": np.hypot(X - 0.9, Y) <= 1.3,
    "padded on two sides": (X < 0.5) & (Y < 0.5),
}


@pytest.mark.parametrize("pupil", PUPILS)
@pytest.mark.parametrize("fill", [0, -9999, 999, -1000, -32768, 2e7, 3.4e38, -1e30])
def test_what_lies_outside_the_pupil_is_no_data(caplog, pupil, fill):
    found = surface(np.where(PUPILS[pupil], 1e3 * SHAPE + 20, fill), unit="nm")
    assert_allclose(found, np.where(PUPILS[pupil], SHAPE + 0.02, NAN))
    assert "taken as" in caplog.text


@pytest.mark.parametrize("gap", [R == 0, R < 0.3, X > 0.4])
@pytest.mark.parametrize("fill", [-1000, -12345])
def test_a_fill_is_found_wherever_it_lies(gap, fill):
    found = surface(np.where(gap, fill, 1e3 * SHAPE), unit="nm")
    assert_allclose(found, np.where(gap, NAN, SHAPE))


def test_a_fine_map_in_whole_nanometres_is_padded_too():
    y, x = np.mgrid[-1:1:201j, -1:1:201j]
    padded = np.where(np.hypot(x, y) < 1, (20 * x * y + 30).round(), NAN)
    assert_allclose(surface(np.nan_to_num(padded), unit="nm"), padded / 1e3)


def test_a_bump_on_a_flat_needs_no_warning(caplog):
    surface(0.2 * (R < 0.6))
    surface(np.maximum(0.5 - R, 0))
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("name", "unit", "warns"),
    [("map_waves", None, True), ("flat_633_nm", None, False), ("map", "m", True)],
)
def test_a_unit_that_looks_wrong_is_a_warning(caplog, name, unit, warns):
    np.save(f"{name}.npy", SHAPE)
    facesheet.read_surface(f"{name}.npy", unit)
    assert any(record.levelname == "WARNING" for record in caplog.records) == warns


def test_rows_that_a_spreadsheet_kept_in_one_cell_each():
    np.savetxt("map.csv", SHAPE, '"' + ",".join(["%.17g"] * 33) + '"')
    assert_array_equal(facesheet.read_surface("map.csv"), SHAPE)


def test_a_shapes_own_zeros_within_a_padded_pupil_stay():
    assert_array_equal(surface(np.where(R <= 0.99, X * Y, 0)), np.where(R <= 0.99, X * Y, NAN))
    whole_nm = np.where(R <= 0.99, (30 * X * Y + 20 * X**2).round(), NAN)
    found = surface(np.nan_to_num(whole_nm), unit="nm")
    assert_allclose(found[R < 0.9], whole_nm[R < 0.9] / 1e3)
    assert np.isnan(found[R > 0.99]).all()


def test_a_measured_bump_is_padded_though_it_has_died_away_at_the_rim():
    bump = np.exp(-20 * R**2) + np.random.default_rng(0).normal(0, 0.002, R.shape)
    assert_array_equal(surface(np.where(R <= 1, bump, 0)), np.where(R <= 1, bump, NAN))


@pytest.mark.parametrize(
    "drawn",
    [
        0 * X,
        X * Y,
        X + 1,
        X**2 * Y,
        (1 - X**2) * (1 - Y**2),
        0.2 * (R < 0.6),
        np.where(R < 0.7, np.cos(R / 0.7 * np.pi / 2) ** 2, 0),
        np.exp(-20 * R**2).round(4),
        np.maximum(0.5 - R, 0),
        0.3 * ((X * 2 // 1 + Y * 2 // 1) % 2),
        1.0 * (X > 0),
        np.indices((9, 9)).sum(0) % 2,
        np.tile(0.02 * (np.arange(33) % 8), (33, 1)),
        np.where(X < -0.7, 0.2 * Y, 0),
        np.where(R < 0.3, -1, SHAPE / 5),
        np.where(R < 0.6, SHAPE / 5 - 1, -0.5),
        np.pad(np.exp(-9 * R**2) - 3e-4 * R, 1),
        (X > 0) * (1 + 0.01 * Y),
        np.tile(np.sin(np.arange(40) / 3), (2, 1)),
        np.random.default_rng(0).normal(0, 0.1, (8, 64)),
        np.random.default_rng(0).normal(0, 2, (20, 20)).round(),
    ],
)
def test_shapes_that_were_drawn_keep_every_pixel(drawn):
    assert_array_equal(surface(drawn), drawn)


@given(st.integers(0, 10**6), st.integers(5, 40), st.integers(5, 40))
def test_no_smooth_map_is_refused_or_loses_a_pixel(seed, rows, columns):
    random = np.random.default_rng(seed)
    weights = random.normal(size=(4, 4)) * (random.random((4, 4)) < 0.4)
    axes = (np.linspace(-1, 1, n) for n in (rows, columns))
    smooth = np.polynomial.polynomial.polygrid2d(*axes, weights)
    assert_array_equal(surface(smooth, unit="um"), smooth)


def test_the_user_has_the_last_word_on_gaps(cli):
    padded = np.where(R <= 1, SHAPE, 0)
    assert_array_equal(surface(padded, no_data="none"), padded)
    assert (
        json.loads(cli("show", "map.npy", "--json", "--no-data=none").out)["invalid_fraction"] == 0
    )
    level = np.where(R <= 1, SHAPE, 0.1).astype("f4")
    assert "no_data = 0.1" in (np.save("level.npy", level), cli("show", "level.npy").err)[1]
    assert_array_equal(np.isnan(surface(level, no_data=0.1)), R > 1)


@pytest.mark.parametrize("under", [0.0, 0.05, SHAPE])
@pytest.mark.parametrize(
    ("name", "mask"), [("mask", R > 1), ("Mask", R <= 1), ("pupil", 1.0 * (R <= 1)), ("bad", R > 1)]
)
def test_a_mask_in_the_same_file_is_applied_whichever_way_it_is_set(name, mask, under):
    np.savez("map.npz", data=np.where(R <= 1, SHAPE, under), **{name: mask})
    for array in (None, "data"):
        assert_array_equal(
            facesheet.read_surface("map.npz", name=array), np.where(R <= 1, SHAPE, NAN)
        )


def test_a_mask_that_could_be_set_either_way_is_not_guessed(caplog):
    np.savez("map.npz", data=SHAPE, mask=R < 0.3)
    assert_array_equal(facesheet.read_surface("map.npz"), SHAPE)
    assert "'mask' is not applied" in caplog.text


SCAN = np.column_stack([np.arange(30) * 0.1, 0.2 * np.sin(np.arange(30))])
POINTS = np.column_stack([X[R <= 1], Y[R <= 1], SHAPE[R <= 1]])
MODES = np.array([(n, m, 0.1 / (n + m + 1)) for n in range(5) for m in range(-n, n + 1, 2)])
NO_SURFACES = [
    *((table, "list") for table in (SCAN, SCAN.T, SCAN[:, ::-1], SCAN[:6], MODES, MODES[:, ::-1])),
    *((POINTS[:, order], "x, y, z") for order in itertools.permutations(range(3))),
    (POINTS.T, "x, y, z"),
    (np.column_stack([POINTS, POINTS**2]), "x, y, z"),
    *((np.random.default_rng(0).random((200, width)), "list") for width in (3, 7)),
    (np.column_stack([[4, 5, 6, 11, 22], np.arange(5) ** 2 / 99]), "target.terms_file"),
    (np.column_stack([10 * Y[:, 0], SHAPE.T]), "column 1 holds evenly spaced"),
    ([[4, 0.1], [5, 0.2], [11, 0.05]], "target.terms_file"),
    (np.column_stack([np.arange(15) + 4, np.arange(15), MODES]), "target.terms_file"),
    (np.where(R <= 1, 1, NAN), "as a mask does"),
    (R <= 1, "as a mask does"),
    (1.0 * (R > 1), "as a mask does"),
    (np.uint8(255 * (X > 0)), "as a mask does"),
    (np.uint16(20 * R), "as a camera's frame"),
]


@pytest.mark.parametrize(("values", "cause"), NO_SURFACES)
def test_what_is_no_surface_is_named(values, cause):
    with pytest.raises(facesheet.InputError, match=cause):
        surface(values)
    assert_array_equal(facesheet.read_array("map.npy").values, values)


@pytest.mark.parametrize(
    "names",
    ["x,y,z", "# x,y,z", "time,RMS (nm),PV (nm)", "tilt,defocus,coma", "Z4,Z5,Z6,Z7", "Ort,Wert"],
)
def test_columns_of_different_things_are_no_surface(names):
    table = SHAPE[:12, : names.count(",") + 1]
    np.savetxt("list.csv", table, delimiter=",", header=names, comments="")
    with pytest.raises(facesheet.InputError, match="columns are named"):
        facesheet.read_surface("list.csv")


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"\xff\xd8\xff\xe0\0\x10JFIF\0", "JPEG"),
        (b"%PDF-1.7\n1 0 obj\n", "PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0", "Excel"),
        (b"\x01\x00Directory\0\0", "Wyko"),
        (b"\x80\x04\x95\x10\0\0", "pickle"),
        (b'<?xml version="1.0"?>\n<slopes>0.1 0.2</slopes>', "XML"),
        (b'{"heights": [[0.1, 0.2], [0.3, 0.4]]}', "JSON"),
        (b"! sag\n2 2 0.1 0.1 0 0.0 0.0\n" + b"1.0E-4 0 0 0 0\n" * 4, "Zemax"),
        (b"[map]\n0.1 0.2\nwidth = 2\nheight = 2\nDIAM 100\n", "lines of text"),
    ],
)
def test_a_format_that_is_not_read_is_named_as_that(cli, content, what):
    Path("map.dat").write_bytes(content)
    result = cli("show", "map.dat")
    assert result.status == 2
    assert what in result.err
    assert "format that facesheet" in result.err


@pytest.mark.parametrize("separator", [",", ";", "|", "\t", " ", "\f", "\u2003"])
def test_every_separator_counts_toward_the_limit(monkeypatch, separator):
    monkeypatch.setattr(size, "LIMIT_CELLS", 100)
    Path("map.txt").write_text((separator.join(["0.5"] * 10) + "\n") * 10, "utf-8")
    assert facesheet.read_surface("map.txt").shape == (10, 10)
    Path("map.txt").write_text((separator.join(["0.5"] * 10) + "\n") * 11, "utf-8")
    monkeypatch.setattr(cells, "read_row", None)
    with pytest.raises(facesheet.InputError, match="100 cells"):
        facesheet.read_surface("map.txt")


@pytest.mark.parametrize("piece", ["0.5,", "1", "]", "x "])
def test_one_huge_line_is_refused_before_it_is_split(piece):
    Path("map.csv").write_text("1,2\n" + piece * 1_100_000)
    with pytest.raises(facesheet.InputError, match="line 2 is beyond the limit"):
        facesheet.read_surface("map.csv")


def test_a_table_is_not_held_as_cells():
    np.savetxt("map.csv", np.resize(SHAPE, (200, 200)), "%.6f", ",")
    facesheet.read_array("map.csv")
    tracemalloc.start()
    try:
        facesheet.read_array("map.csv")
        assert tracemalloc.get_traced_memory()[1] < 50 * 200**2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "where"),
    [
        ("map.csv", "facesheet_builtins._text.cells.read_row"),
        ("map.csv", "facesheet._files.loading.read_text"),
        ("map.npy", "facesheet_builtins._numpy._numbers"),
        ("map.npy", "facesheet._files.surface.mark_gaps"),
    ],
)
def test_running_out_of_memory_names_the_file(cli, monkeypatch, name, where):
    def exhaust(*arguments):
        raise MemoryError

    np.savetxt("map.csv", SHAPE)
    np.save("map.npy", SHAPE)
    monkeypatch.setattr(where, exhaust)
    result = cli("show", name)
    assert result.status == 2
    assert result.err.count(name) == 1
    assert "memory ran out" in result.err


def test_what_was_assumed_is_in_the_runs_notes_once():
    np.save("target.npy", np.where(R <= 1, SHAPE - 0.6, 0)[:32, :32])
    np.save("reference.npy", SHAPE[:32, :32])
    np.savetxt("rest.txt", np.full((4, 4), 0.5))
    keys = {"target.file": "target.npy", "reference.file": "reference.npy"}
    np.save("mask.npy", (R <= 1)[:32, :32])
    with toy_bench({**keys, "drive.rest": "rest.txt", "window.mask": "mask.npy"}, out="run"):
        facesheet.read_surface("reference.npy", no_data=0.013)
    notes = facesheet.RunRecord.load("run").info["notes"]
    said = [(Path(note.partition(": ")[0]).stem, note) for note in notes]
    assert [name for name, _ in said] == ["rest", "rest", "mask", "reference", "target", "target"]
    assert "outside the pupil" in notes[4]


def test_a_benchs_own_formats_are_read_by_it_alone(monkeypatch):
    def read(path, choose):
        shape = (16,) if path.stem == "rest" else (32, 32)
        choose({"": shape})
        return facesheet.FileData(np.full(shape, 0.25), notes=("all made up.",))

    @facesheet.hookimpl
    def facesheet_formats():
        yield facesheet.FileFormat("acme", (".acme",), read)

    for stem in ("target", "reference", "rest", "later", "own"):
        Path(f"{stem}.acme").write_bytes(b"\0\1\2\3")
    monkeypatch.setattr(toy.Mirror, "open", lambda mirror: facesheet.read_array("own.acme"))
    keys = {"target.file": "target.acme", "reference.file": "reference.acme"}
    plugins = [toy, SimpleNamespace(facesheet_formats=facesheet_formats)]
    with facesheet.Bench(
        TOY, {**keys, "drive.rest": "rest.acme"}, plugins=plugins, out="run"
    ) as it:
        it.set_target("later.acme")
        assert_array_equal(it.target, 0.25)
        with pytest.raises(facesheet.InputError, match="nor of a format"):
            toy_bench(keys)
    assert sum("made up" in note for note in facesheet.RunRecord.load("run").info["notes"]) == 5


def test_a_map_that_looks_like_a_list_is_read_once_the_user_says_so():
    heights = np.zeros((12, 12))
    heights[:, 0] = np.linspace(0.1, 0.4, 12)
    np.save("half-tilted.npy", heights)
    with pytest.raises(facesheet.InputError, match='no_data = "none"'):
        facesheet.read_surface("half-tilted.npy")
    np.testing.assert_array_equal(
        facesheet.read_surface("half-tilted.npy", no_data="none"), heights
    )
