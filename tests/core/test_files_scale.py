"""What a command's values mean: `--scale`, `drive.rest_scale` and a driver's flat."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import facesheet
from support import TOY, toy, toy_bench
from support.case_files import case_file

GRID = facesheet.Layout.grid(4)
DM97 = facesheet.Layout.from_rows((5, 7, 9, *[11] * 5, 9, 7, 5))
WAVE = 0.2 * np.sin(np.arange(16))
POKE = 0.25 * (np.arange(16) == 5)
MID = "--set=mirror.rest=0.5"


@pytest.fixture
def apply(cli, monkeypatch):
    """`facesheet apply` on the toy mirror, with the commands that reached it as `sent`."""
    sent, registry = [], facesheet._plugins.registry.with_extras([toy])
    monkeypatch.setattr("facesheet._profile.settings.with_extras", lambda plugins: registry)
    monkeypatch.setattr(toy.Mirror, "apply", lambda self, command: sent.append(command))

    def call(values, *words, header=""):
        sent.clear()
        np.savetxt("shape.txt", values, "%.6f", header=header, encoding="utf-8")
        result = cli("apply", TOY, "shape.txt", "--seconds", 0, *words)
        result.sent = list(sent)
        return result

    return call


@pytest.mark.parametrize("rest", [MID, "--set=drive.rest=0.5"])
@pytest.mark.parametrize(
    "values",
    [POKE, 0 * POKE, np.arange(16) % 2, 0.1 + 0 * POKE, abs(WAVE) + 0.01, 0.9 * (POKE == 0)],
)
def test_a_file_that_may_have_zero_for_rest_moves_nothing(apply, values, rest):
    refused = apply(values, rest)
    assert (refused.status, refused.sent) == (2, [])
    assert "in doubt" in refused.err
    assert "--scale bipolar" in refused.err
    assert_allclose(apply(values, rest, "--scale=bipolar").sent[0], (values + 1) / 2, atol=1e-6)
    assert_allclose(apply(values, rest, "--scale=fraction").sent[0], values, atol=1e-6)


def test_values_about_the_middle_are_fractions_and_that_is_said(apply):
    result = apply(0.5 + WAVE, MID)
    assert_allclose(result.sent[0], 0.5 + WAVE, atol=1e-6)
    assert "taken as fractions" in result.err


def test_a_mirror_that_rests_at_zero_has_no_doubt(apply):
    result = apply(POKE)
    assert_array_equal(result.sent[0], POKE)
    assert "warning" not in result.err


@pytest.mark.parametrize(
    ("header", "words", "cause"),
    [
        ("", (), "metres"),
        ("", ("--scale=um", "--set=drive.gain_um=2"), "metres"),
        ("unit: meter/volt", (), "no scale of a command"),
    ],
)
def test_metres_and_gains_do_not_pass_for_a_command(apply, header, words, cause):
    refused = apply(np.full(16, 2e-6), *words, header=header)
    assert (refused.status, refused.sent) == (2, [])
    assert cause in refused.err


def test_a_mask_that_is_applied_is_named(apply):
    assert "as a mask does" in apply(np.ones(16)).err


def test_bipolar_is_about_the_makers_rest_and_reaches_both_ends(apply):
    values = np.resize([-1, -0.5, 0, 1], 16)
    assert_allclose(apply(values, "--set=mirror.rest=0.4", "--scale=bipolar").sent[0][:4],
                    [0, 0.2, 0.4, 1])  # fmt: skip
    sent = apply(values, MID, "--set=drive.rest=0.6", "--scale=bipolar").sent[0]
    assert_allclose(sent, (values + 1) / 2)


def test_heights_and_volts_go_by_the_gain(apply):
    linear = (MID, "--set=drive.exponent=1", "--set=drive.gain_um=6.34")
    assert_allclose(apply(WAVE, *linear, "--scale=um").sent[0], (WAVE / 3.17 + 1) / 2, atol=1e-6)
    assert_allclose(apply(1e3 * WAVE, *linear, header="unit: nm").sent[0], 0.5 + WAVE / 6.34)
    pulling = ("--set=drive.exponent=2", "--set=drive.gain_um=-2", "--scale=um")
    assert_allclose(apply(WAVE - 1, *pulling).sent[0], np.sqrt((1 - WAVE) / 2), atol=1e-6)
    volts = apply(np.linspace(-20, 120, 16), "--set=drive.range_volts=[-20,120]", "--scale=volts")
    assert_allclose(volts.sent[0], np.linspace(0, 1, 16), atol=1e-6)


@pytest.mark.parametrize(
    ("values", "words", "advice"),
    [
        (WAVE, [MID], "say --scale bipolar"),
        (WAVE - 1, [], "these are heights"),
        (10 * WAVE, [MID], "like heights"),
        (100 + WAVE, [], "say --scale volts"),
        (WAVE, ["--scale=um"], "give drive.gain_um"),
        (WAVE, ["--scale=volts"], "need drive.range_volts"),
        (WAVE - 1, ["--scale=um", "--set=drive.gain_um=2"], "sign and size"),
        (8 * POKE + WAVE, [MID, "--scale=bipolar"], "correct those outside"),
        (WAVE + 0.5, ["--last-row-first"], "only a grid"),
    ],
)
def test_the_advice_fits_the_values(apply, values, words, advice):
    result = apply(values, *words)
    assert (result.status, result.sent) == (2, [])
    assert advice in result.err


def test_a_scale_may_not_contradict_the_file(apply):
    assert "Leave --scale out" in apply(POKE, MID, "--scale=fraction", header="unit: bipolar").err
    assert_array_equal(apply(POKE, MID, header="unit: bipolar").sent[0], 0.5 + POKE / 2)


def test_a_grid_may_begin_in_its_last_row(apply):
    grid = (0.5 + WAVE).reshape(4, 4)
    assert_allclose(apply(grid[::-1], "--last-row-first").sent[0], grid.ravel(), atol=1e-6)


def test_the_rest_takes_a_scale_and_the_run_notes_it():
    np.savetxt("rest.txt", POKE)
    keys = {"mirror.rest": 0.5, "drive.rest": "rest.txt"}
    with pytest.raises(facesheet.InputError, match=r'drive\.rest_scale = "bipolar"'):
        toy_bench(keys)
    for rest in ["rest.txt", list(POKE)]:
        keys |= {"drive.rest": rest, "drive.rest_scale": "bipolar"}
        with toy_bench(keys, out=f"run-{len(rest)}") as bench:
            pass
        assert_array_equal(bench.mirror.command, 0.5 + POKE / 2)
    assert "-1 to +1 about rest" in facesheet.RunRecord.load("run-8").info["notes"][0]


def test_a_drivers_flat_finds_the_gain_in_the_profile(monkeypatch):
    np.savetxt("flat.txt", WAVE - 1)
    flats = []

    def open_with_a_flat(mirror):
        flats.append(facesheet.read_command("flat.txt", GRID, scale="um", exponent=2))

    monkeypatch.setattr(toy.Mirror, "open", open_with_a_flat)
    with toy_bench({"drive.gain_um": -2.0}):
        assert_allclose(flats[0], np.sqrt((1 - WAVE) / 2))
        with pytest.raises(facesheet.InputError, match="gain_um"):
            open_with_a_flat(None)


@given(arrays(float, 16, elements=st.sampled_from([0, 0.25, 1]) | st.floats(0, 1)))
def test_what_we_export_is_never_in_doubt(command):
    Path("flat.txt").unlink(missing_ok=True)
    facesheet.write_command(Path("flat.txt"), command)
    assert_array_equal(facesheet.read_command("flat.txt", GRID, rest=0.5), command)


@pytest.mark.parametrize("suffix", ["csv", "fits", "h5", "mat"])
def test_nor_is_a_command_that_we_saved(suffix):
    facesheet.write_command(f"shape.{suffix}", POKE)
    assert_array_equal(facesheet.read_command(f"shape.{suffix}", GRID, rest=0.5), POKE)


def test_a_saturated_command_that_the_first_release_exported():
    lines = ["0", "0.12345678901234566", "0", "1"] * 4
    Path("old.txt").write_bytes("".join(f"{line}\r\n" for line in lines).encode())
    assert_array_equal(facesheet.read_command("old.txt", GRID, rest=0.5), np.array(lines, float))
    np.savez("old.npz", command=POKE, positions=GRID.positions, target_coefficients=np.zeros(9))
    assert_array_equal(facesheet.read_command("old.npz", GRID, rest=0.5), POKE)
    Path("typed.txt").write_bytes(b"0\r\n0.25\r\n0\r\n0\r\n" * 4)
    with pytest.raises(facesheet.InputError, match="in doubt"):
        facesheet.read_command("typed.txt", GRID, rest=0.5)


def test_the_makers_files():
    pattern = case_file("alpao_pattern_zero_is_rest.fits")
    with pytest.raises(facesheet.InputError, match="drive 89 actuators to full stroke"):
        facesheet.read_command(pattern, DM97, rest=0.5)
    command = facesheet.read_command(pattern, DM97, rest=0.5, scale="bipolar")
    assert (np.sum(command == 0.5), np.sum(command > 0.5)) == (89, 8)
    flat = case_file("alpao_flat_bipolar.txt")
    command = facesheet.read_command(flat, DM97, rest=0.5, scale="bipolar")
    assert_allclose(command, (np.loadtxt(flat) + 1) / 2)
    with pytest.raises(facesheet.InputError, match=r"heights.*gain"):
        facesheet.read_command(case_file("kilo_flat_negative_um.fits"), facesheet.Layout.grid(34))
