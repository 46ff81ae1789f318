"""Text as it is really saved gives what a clean file gives, or a message with the cause."""

import codecs
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

import facesheet
from support import SMALL

NAN = np.nan
CLEAN = "0.25,-1.5,3\n0.125,2.75,-0.5\n4.5,0.0625,1\n"
VALUES = [[0.25, -1.5, 3], [0.125, 2.75, -0.5], [4.5, 0.0625, 1]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = CLEAN.splitlines()
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def surface(text, encoding="utf-8", name="map.csv", **options):
    Path(name).write_bytes(text.encode(encoding))
    return facesheet.read_surface(name, **options)


SAVED_AS = {
    "tabs": CLEAN.replace(",", "\t"),
    "aligned by tabs": "0.25\t\t-1.5\t3\n0.125\t2.75\t-0.5\n4.5\t\t0.0625 \t1\n",
    "spaces": " " + CLEAN.replace(",", "   "),
    "comma and space": CLEAN.replace(",", ", "),
    "semicolons and decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "quoted decimal commas": "".join(f'"{r}"\n'.replace(";", '","') for r in EUROPEAN.split()),
    "Excel's sep line": "sep=;\n" + EUROPEAN,
    "title": "Flat of 17DW019#053, taken 2024-01-05\n\n" + CLEAN,
    "starred titles": "*** MY MAP ***\n*** SECOND TRY ***\n" + CLEAN,
    "title in a spreadsheet": "Map;;\n;;\n" + EUROPEAN + ";;\n;;\n",
    "settings": "Wavelength,632.8,nm\nPixel size (mm): 0.1\n" + CLEAN,
    "column names": "x0,x1,x2\n" + CLEAN,
    "numbered names": "col 1,col 2,col 3\n" + CLEAN,
    "comments": f"% MATLAB\n{ROWS[0]} # top\n# 1,2,3\n{ROWS[1]}\n// c\n{ROWS[2]}",
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "one trailing separator": CLEAN.replace("\n", ",\n", 1),
    "MATLAB's rows": "[" + ";\n".join(ROWS) + "];",
    "Python's list": str(VALUES).replace("], ", "],\n "),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("0.25", "０．２５"),
    "no-break spaces": CLEAN.replace(",", ",\xa0"),
    "Fortran's exponents": CLEAN.replace("0.25", "2.5D-01"),
    "Ctrl-Z": CLEAN + "\x1a",
    "code fence": f"```csv\n{CLEAN}```\n",
    "pandas": ",0,1,2\n" + "".join(f"{i},{row}\n" for i, row in enumerate(ROWS)),
    "pandas without index": "0,1,2\n" + CLEAN,
    "R": '"","V1","V2","V3"\n' + "".join(f'"{i + 1}",{row}\n' for i, row in enumerate(ROWS)),
    "axes": "y\\x,0.1,0.2,0.3\n" + "".join(f"{i / 10},{row}\n" for i, row in enumerate(ROWS)),
    "bare axes": ",-0.1,0,0.1\n" + "".join(f"{i / 10},{row}\n" for i, row in enumerate(ROWS)),
}


@pytest.mark.parametrize("how", SAVED_AS)
def test_a_table_as_it_is_saved(how):
    assert_array_equal(surface(SAVED_AS[how]), VALUES)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    text = f"Höhe (µm)\n{EUROPEAN}".replace("\n", end)
    assert_array_equal(surface(text, encoding, "MAP.CSV"), VALUES)
    assert facesheet.read_array("MAP.CSV").unit == "μm"


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_profile_as_it_is_saved(cli, encoding):
    np.save("größe.npy", np.zeros((4, 4)))
    text = (
        f"# µm\r\nextends\xa0= '{SMALL}'\r\n[target]\r\nfile = 'größe.npy'\r\nresample = true\r\n"
    )
    Path("BENCH.TOML").write_bytes(text.encode(encoding))
    assert cli("check", "BENCH.TOML").status == 0


@given(
    values=arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=6),
                  elements=st.floats(-99, 99)),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]),
    title=st.sampled_from(["", "A title\n", "# remark\n\n"]),
    trailing=st.booleans(),
)  # fmt: skip
def test_any_table_comes_back_exactly(values, dialect, title, trailing):
    separator, mark = dialect
    rows = (separator.join(f"{v:.17e}".replace(".", mark) for v in row) for row in values)
    text = title + "".join(row + separator * trailing + "\n" for row in rows)
    Path("map.csv").write_text(text)
    assert_array_equal(facesheet.read_array("map.csv").values, values)


@given(st.text('0123456789.,;-e \t\n"#x[]|', max_size=40))
def test_any_text_is_read_or_refused(text):
    try:
        assert surface(text).ndim == 2
    except facesheet.InputError as error:
        message = str(error)
    else:
        message = "map.csv"
    assert "map.csv" in message


@pytest.mark.parametrize("gap", ["", "NaN", "#N/A", "NA", "-nan(ind)", "1.#QNAN", "inf"])
@pytest.mark.parametrize("centre", [3.5, 4, 3])
def test_no_data_round_an_aperture_keeps_its_place(gap, centre):
    rows, columns = np.indices((8, 8))
    disc = np.where(np.hypot(rows - centre, columns - centre) < 3.6, rows + columns**2 / 8, NAN)
    text = "\n".join(",".join(gap if np.isnan(v) else str(v) for v in row) for row in disc)
    assert_array_equal(surface(text), disc)


def test_what_is_skipped_in_doubt_is_said(caplog):
    assert_array_equal(surface("0.5,,1,\n2,0.5,3,\n"), [[0.5, NAN, 1], [2, 0.5, 3]])
    assert "at its edge are skipped" in caplog.text
    surface("0,1,2\n" + CLEAN)
    assert "first row counts from 0 to 2" in caplog.text


def test_a_ramp_is_not_taken_for_numbering():
    assert_array_equal(surface("0,1,2\n3,4,5\n6,7,8\n"), np.arange(9).reshape(3, 3))
    assert surface("0.0,1,2\n5,3,9\n7,1,4\n").shape == (3, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("2.75", "2.7S"), "line 2 has '2.7S' in column 2"),
        (CLEAN.replace("2.75", "2_75"), "line 2 has '2_75'"),
        (CLEAN.replace("0.25", "O.25"), "line 1 has 'O.25' in column 1"),
        (CLEAN.replace("0.25", "abc"), "line 1 has 'abc' in column 1"),
        (CLEAN.replace("0.125", "#VALUE!"), "line 2 has '#VALUE!'"),
        (CLEAN.replace("0.125", "####"), "line 2 has '####'"),
        ("0.1;0.2;0.3x\n" + CLEAN, "line 1 has"),
        (CLEAN.replace("-0.5", "50 %"), "line 2 has '50 %'"),
        (CLEAN.replace(",-0.5", ""), "line 2 has 2 values, and line 1 has 3"),
        (CLEAN.replace("\n", ",\n").replace("2.75,", ""), "line 2 has 2 values"),
        ("3,3\n" + CLEAN, "line 1 has 2 values"),
        (CLEAN + "Total\n", "line 4 has 'Total'"),
        ("0,5\n0,25\n0,75\n", "decimal comma or two whole numbers"),
        (CLEAN.replace(".", ","), "commas both as decimal marks and between values"),
        ("1,234.5\t2.5\n3.5\t4.5\n", "thousands"),
        ("1,234\t987\n2,500\t12\n", "decimals or thousands"),
        ("0,1,2\n5,3,9\n7,1,4\n", "may be numbering or data"),
        ("0.5nm,0.6nm\n0.7nm,0.8nm\n", "line 2 has '0.7nm'"),
        ("".join(f"{i // 3}.0 {i % 3}.0 0.{i}\n" for i in range(9)), "x, y, z"),
        ("# name: a\n1 2\n# name: b\n3 4\n", "several variables"),
        ("title\n", "no numbers"),
        ("", "empty"),
        ("1\n" * 100_001, "100,000 lines"),
    ],
    ids=lambda text: text[:24],
)
def test_nothing_is_misread_in_silence(text, cause):
    with pytest.raises(facesheet.InputError) as refusal:
        surface(text)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("header", "micrometres"),
    [
        ("# unit: nm", 1e-3),
        ("Units;Nanometers;", 1e-3),
        ('"unit" = "mm"', 1e3),
        ("Surface height [nm]", 1e-3),
        ("heights in metres", 1e6),
        ("a_nm;b_nm;c_nm", 1e-3),
        ("nm;nm;nm", 1e-3),
        ("z_nm_0;z_nm_1;z_nm_2", 1e-3),
        ("# Height in nm for each pixel", 1e-3),
        ("# 3 pixels wide surface (nm) with pitch in mm", 1e-3),
        ("Gap;5;mm", 1),
        ("# x unit: mm\n# z unit: nm", 1e-3),
        ("Measured at 632.8 nm, 3 pm, dd/mm/yyyy", 1),
        ("# wavelength (nm): 633\n# pixel pitch in mm: 0.1", 1),
    ],
)
def test_a_header_gives_the_unit_of_the_heights_alone(header, micrometres):
    assert_allclose(surface(f"{header}\n{EUROPEAN}"), np.multiply(VALUES, micrometres))


def test_a_header_with_two_units_asks():
    with pytest.raises(facesheet.InputError, match="'nm or mm'"):
        surface("a (nm),b (mm),c (nm)\n" + CLEAN)


def test_text_that_is_cut_within_a_character_is_refused():
    Path("map.txt").write_bytes(codecs.BOM_UTF16_LE + CLEAN.encode("utf-16-le")[:-3])
    with pytest.raises(facesheet.InputError, match="cut short"):
        facesheet.read_surface("map.txt")


def test_oversized_text_is_refused():
    with Path("map.csv").open("wb") as file:
        file.write(CLEAN.encode() * 100)
        file.truncate(100_000_001)
    with pytest.raises(facesheet.InputError, match="limit of 100 MB"):
        facesheet.read_surface("map.csv")
