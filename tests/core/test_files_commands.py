"""Commands and flats from files."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

import facesheet
from support import SMALL, real_file

MULTI = facesheet.Layout.grid(12, corners=False)
COMMAND = np.random.default_rng(0).uniform(0.4, 0.6, 140).round(9)
CELLS = [str(value) for value in COMMAND]


def grid(corner):
    padded = [corner, *CELLS[:10], corner, *CELLS[10:130], corner, *CELLS[130:], corner]
    return "".join(",".join(padded[start : start + 12]) + "\n" for start in range(0, 144, 12))


def column(values):
    return "".join(f"{value}\n" for value in values)


def command(text):
    Path("flat.txt").write_text(text, "utf-8")
    return facesheet.read_command("flat.txt", MULTI)


@pytest.mark.parametrize(
    ("serial", "first", "last", "lowest"),
    [
        ("053", 0.55926408, 0.564186396, 20),
        ("093", 0.533504749, 0.549766065, 11),
        ("113", 0.576259549, 0.577872703, 119),
    ],
)
def test_factory_flats_load_exactly(cli, serial, first, last, lowest):
    path = real_file("bmc", "asgard-alignment", f"17DW019#{serial}_FLAT_MAP_COMMANDS.txt")
    flat = facesheet.read_command(path, MULTI)
    assert (flat[0], flat[-1], flat.argmin()) == (first, last, lowest)
    assert_array_equal(flat, np.loadtxt(path))
    facesheet.write_command(Path("again.txt"), flat)
    assert Path("again.txt").read_bytes() == path.read_bytes()
    assert cli("apply", SMALL, path, "--seconds", 0).status == 0


def test_the_real_crosshair_fills_the_middle_rows_and_columns():
    cross = facesheet.read_command(real_file("bmc", "asgard-alignment", "Crosshair140.csv"), MULTI)
    assert_array_equal(cross, 0.5 * np.isin(MULTI.positions, (5, 6)).any(axis=1))


FORMS = {
    "row": ",".join(CELLS),
    "row with decimal commas": ";".join(CELLS).replace(".", ","),
    "column with decimal commas": column(CELLS).replace(".", ","),
    "column with trailing commas": column(CELLS).replace("\n", ",\n"),
    "serial as title": "17DW019#053\n" + column(CELLS),
    "date as title": "05.01.2024\n" + column(CELLS),
    "title with the voltage": "Flat 140, as a fraction of 200 V\n" + column(CELLS),
    "numbered": "actuator,value\n" + column(f"{i + 1},{cell}" for i, cell in enumerate(CELLS)),
    "pandas": ",0\n" + column(f"{i},{cell}" for i, cell in enumerate(CELLS)),
    "grid": grid("0"),
    "grid with NaN corners": grid("nan"),
    "grid with other corners": grid("-1"),
    "grid with empty corners": grid(""),
    "grid typed without corners": grid("").replace(",", " "),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_actuator_order(form):
    assert_array_equal(command(FORMS[form]), COMMAND)


@pytest.mark.parametrize("shape", [(140,), (140, 1), (1, 140)])
def test_arrays(shape):
    np.save("flat.npy", COMMAND.reshape(shape))
    assert_array_equal(facesheet.read_command("flat.npy", MULTI), COMMAND)


def test_a_mirror_with_no_grid_and_one_of_a_single_axis():
    Path("pair.txt").write_text("0.25 0.75")
    pair = facesheet.Layout.from_positions([[0, 0], [0, 1]], [])
    assert facesheet.read_command("pair.txt", pair).tolist() == [0.25, 0.75]
    Path("one.txt").write_text("0,25")
    assert facesheet.read_command("one.txt", facesheet.Layout.grid(1)).tolist() == [0.25]


def test_a_container_gives_the_array_that_fits_or_is_called_command():
    np.savez("one.npz", surface=np.zeros((64, 64)), flat=COMMAND)
    np.savez("named.npz", mask=MULTI.mask, command=COMMAND)
    np.savez("two.npz", mask=MULTI.mask, flat=COMMAND)
    assert_array_equal(facesheet.read_command("one.npz", MULTI), COMMAND)
    assert_array_equal(facesheet.read_command("named.npz", MULTI), COMMAND)
    with pytest.raises(facesheet.InputError, match=r"'mask'.*'flat'.*`command`"):
        facesheet.read_command("two.npz", MULTI)


REFUSED = {
    "like volts": column(COMMAND * 200),
    "like DAC counts": column((COMMAND * 65535).astype(int)),
    "add offsets to the flat": column(COMMAND - 0.5),
    "actuator 7 (counted from 0) has 1.0000001": column([*CELLS[:7], 1.0000001, *CELLS[8:]]),
    "actuator 7 (counted from 0) is missing": column([*CELLS[:7], "nan", *CELLS[8:]]),
    "unit as 'v'": "Voltage (V)\n" + column(CELLS),
    "139 values, and the mirror has 140": column(CELLS[1:]),
    "141 values, and the mirror has 140": column([0, *CELLS]),
    "144 values, and the mirror has 140": column([0.5] * 144),
    "140 values as 14 × 10": column(" ".join(CELLS[i : i + 10]) for i in range(0, 140, 10)),
    "line 1 has 'O.5'": column(["O.5", *CELLS]),
    "Line 1, 'half', is no number": column(["half", *CELLS[1:]]),
    "line 71 has '0.5x'": column([*CELLS[:70], "0.5x", *CELLS[71:]]),
    "limit of 2 MB": column(CELLS) * 2000,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_apply_refuses_with_the_cause(cli, cause):
    Path("flat.txt").write_text(REFUSED[cause], "utf-8")
    result = cli("apply", SMALL, "flat.txt", "--seconds", 0)
    assert result.status == 2
    assert cause in result.err
    assert "flat.txt" in result.err


@given(arrays(float, 140, elements=st.floats(0, 1)))
def test_a_written_flat_comes_back_exactly(values):
    path = Path("written.txt")
    path.unlink(missing_ok=True)
    facesheet.write_command(path, values)
    assert b"e" not in path.read_bytes()
    assert path.read_bytes().count(b"\r\n") == 140
    assert_array_equal(np.loadtxt(path), values)
    assert_array_equal(facesheet.read_command(path, MULTI), values)
