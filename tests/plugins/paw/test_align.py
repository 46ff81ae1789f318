"""`facesheet align` on scrambled images, with a person played by the test."""

import json
from pathlib import Path

import attrs
import numpy as np
import pytest

import facesheet
from support.paw_optics import FULL_SCALE, Bumps, Optics, bump, profile, worst_nm

FILE = Path("paw-alignment.npz")
SAMPLE = Path(__file__).with_name("alignment-format-1.npz")
SHAPE = np.random.default_rng(1).uniform(0.1, 0.4, 36)
SAME, UPSIDE_DOWN, MIRRORED = np.eye(2), np.diag([-1, 1]), np.diag([1, -1])
QUARTER_TURN = np.array([[0, 1], [-1, 0]])
FLAWS = {
    "gains": (1, 0.85, 1.1, 0.93),
    "shifts": ((0, 0), (2.4, -1.7), (-3.3, 0.5), (0.6, 4.2)),
    "black": 900,
    "noise": 40,
}


def turned(degrees, scale):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return scale * np.array([[cos, -sin], [sin, cos]])


@pytest.fixture
def align(align_with, monkeypatch, capsys):
    """Run the command. The person does as asked, except for the scenes in `skips`."""

    def call(optics, *words, skips=(), present=True):
        def person():
            if not present:
                raise EOFError
            request = capsys.readouterr().err.splitlines()[-1]
            scene = "dark" if " off" in request else "flat" if "flat" in request else "mirror"
            assert not optics.mirror.command.any(), "hands go near a powered mirror"
            if scene in skips:
                return "skip"
            optics.scene = scene
            return ""

        monkeypatch.setattr("builtins.input", person)
        return align_with([optics], profile(), *words)

    return call


def assert_true_to(optics, **keys):
    optics.noise = 0
    measured, truth = optics.measure(SHAPE, **keys)
    assert np.isfinite(measured).mean() > 0.8
    assert worst_nm(measured, truth, piston=True) < 0.01 * 1e3 * np.ptp(truth)


@pytest.mark.parametrize(
    ("quadrants", "turns"),
    [
        ("DCBA", (SAME,) * 4),
        ("CADB", (SAME, MIRRORED, UPSIDE_DOWN, -SAME)),
        ("BDAC", (MIRRORED, QUARTER_TURN, SAME, QUARTER_TURN @ MIRRORED)),
    ],
)
def test_it_unscrambles_the_images(align, quadrants, turns):
    optics = Optics(quadrants=quadrants, turns=turns, **FLAWS)
    result = align(optics)
    assert result.status == 0, result.err
    assert optics.scene == "mirror"
    assert not optics.mirror.command.any()
    assert_true_to(optics)
    assert worst_nm(*optics.measure(SHAPE, alignment=False)) > 100


def test_it_undoes_a_rotation_and_a_scale(align):
    turns = (SAME, turned(1.5, 1), turned(0, 1.02) @ MIRRORED, turned(-1, 0.99))
    optics = Optics(quadrants="ADCB", turns=turns, **FLAWS)
    assert align(optics).status == 0
    assert_true_to(optics)


def test_it_finds_outlines_and_takes_the_rim_from_them(align):
    shifts = ((3, -2), (-6.5, 4), (1.2, 7.7), (-4, -5))
    flaws = {**FLAWS, "shifts": shifts, "lit": lambda y, x: np.clip(60 - np.hypot(y, x), 0, 1)}
    optics = Optics((140, 144), quadrants="BADC", **flaws)
    assert align(optics).status == 0
    optics.noise = 0
    measured, truth = optics.measure(SHAPE)
    rows, columns = np.nonzero(optics.lit(*optics.grid()) > 0.3)
    assert np.isfinite(measured).mean() > 0.7
    box = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    assert worst_nm(measured, truth[box], piston=True) < 0.01 * 1e3 * np.ptp(truth)


def test_a_mirror_that_pushes_needs_its_key(align):
    optics = Optics(mirror=Bumps(stroke_um=1.2), **FLAWS)
    assert align(optics, "--set", "sensor.drive_moves=toward").status == 0
    assert_true_to(optics)


def test_dead_actuators_and_bad_pixels_do_not_stop_it(align):
    def spoil(frame):
        frame[50, 60], frame[170, 40], frame[:120, 200] = FULL_SCALE, 900, 900
        return frame

    optics = Optics(mirror=Bumps(dead=[8]), spoil=spoil, **FLAWS)
    assert align(optics).status == 0
    assert_true_to(optics)


def test_its_commands_keep_to_the_drive_limits(align):
    optics = Optics(**FLAWS)
    assert align(optics, "--set", "drive.max=0.6", "--set", "drive.neighbour_step=0.08").status == 0
    sent = np.reshape(optics.mirror.sent, (-1, 6, 6))
    assert 0.3 < sent.max() <= 0.6
    assert max(np.abs(np.diff(sent, axis=axis)).max() for axis in (1, 2)) <= 0.08 + 1e-9


@pytest.mark.parametrize(
    ("words", "skips", "has_dark"),
    [((), ("flat",), True), (("--no-flat",), (), True), (("--yes",), (), False)],
)
def test_without_a_reference_flat_shapes_are_relative_and_it_says_so(align, words, skips, has_dark):
    optics, sag = Optics(**{**FLAWS, "black": 0}), bump(0, 0, 15, 0.3)
    optics.surface = lambda y, x: optics.mirror.surface(y, x) + sag(y, x)
    assert align(optics, *words, skips=skips, present="--yes" not in words).status == 0
    optics.noise = 0
    measured, truth = optics.measure(SHAPE)
    assert worst_nm(measured, truth - sag(*optics.grid()), piston=True) < 5
    notes = " ".join(optics.bench().sensor.notes)
    assert "relative to the resting mirror" in notes
    assert ("no dark frame" in notes) != has_dark


def test_with_nobody_there_it_says_what_to_do(align):
    result = align(Optics(), present=False)
    assert result.status == 2
    assert "--yes" in result.err
    assert not FILE.exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"counts": 0}, "is dark"),
        ({"counts": 9e4}, "saturates"),
        ({"mirror": Bumps(stroke_um=0), "noise": 40}, "powered"),
        ({"quadrants": "ABCC"}, "diagonals"),
        ({"turns": (SAME, SAME, SAME, 1.5 * SAME)}, "same figure"),
    ],
)
def test_a_bench_that_cannot_be_aligned_keeps_its_file(align, keys, words):
    FILE.write_bytes(b"earlier")
    result = align(Optics(**keys))
    assert result.status == 3
    assert words in result.err
    assert FILE.read_bytes() == b"earlier"


def test_other_settings_are_refused_until_it_is_aligned_again(align):
    optics = Optics(**FLAWS)
    optics.settings = {"exposure_us": 700.0, "offset_px": (8, 2), "average": 1}
    align(optics)
    first, identity = FILE.read_bytes(), optics.bench().sensor.spec.identity
    optics.settings["average"] = 4
    optics.measure()
    optics.settings["exposure_us"] = 900.0
    with pytest.raises(facesheet.InputError, match=r"exposure_us was 700.0, and is now 900.0"):
        optics.measure()
    assert align(optics).status == 0
    assert_true_to(optics)
    assert Path("paw-alignment.1.npz").read_bytes() == first
    assert optics.bench().sensor.spec.identity != identity, "old calibrations would still match"


def test_it_writes_where_the_profile_or_out_says(align):
    optics = Optics(**FLAWS)
    with pytest.raises(facesheet.InputError, match="no alignment file"):
        optics.measure(alignment="mine.npz")
    assert align(optics, "--set", "sensor.alignment=mine.npz").status == 0
    assert_true_to(optics, alignment="mine.npz")
    assert "sensor.alignment" in align(optics, "--yes", "--out", "other").out
    assert optics.bench(alignment="other").sensor.spec.identity
    assert not FILE.exists()


@pytest.mark.parametrize("out", [".", "missing/file.npz"])
def test_a_bad_destination_is_refused_before_the_mirror_is_touched(align, out):
    optics = Optics()
    assert align(optics, "--out", out).status == 2
    assert not optics.mirror.sent


def test_a_sensor_with_nothing_to_align_says_so(cli):
    result = cli("align", "paper-256")
    assert result.status == 2
    assert "nothing to align" in result.err


def sample_bench():
    """The bench on which the sample file was taken."""
    turns = (SAME, MIRRORED, UPSIDE_DOWN, -SAME)
    return Optics((64, 60), quadrants="CADB", turns=turns, **{**FLAWS, "noise": 0})


def test_a_file_of_format_1_still_opens():
    optics = attrs.evolve(sample_bench(), surface=bump(-4, 3, 7, -0.3))
    assert worst_nm(*optics.measure(alignment=SAMPLE)) < 3


def changed(**changes):
    with np.load(SAMPLE) as file:
        arrays = dict(file)
    info = {**json.loads(str(arrays["info"])), **changes.pop("facts", {})}
    np.savez(FILE, **{**arrays, "info": json.dumps(info), **changes})


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda: FILE.write_bytes(b""), "damaged"),
        (lambda: FILE.write_bytes(SAMPLE.read_bytes()[:-40]), "damaged"),
        (lambda: np.savez(FILE, matrix=np.eye(2)), "no PAW alignment"),
        (lambda: changed(dark=np.array([{}])), "damaged"),
        (lambda: changed(gain=np.ones((4, 2, 2))), "four images"),
        (lambda: changed(placements=np.full((4, 2, 3), 1e3)), "outside the frame"),
        (lambda: changed(placements=np.full((4, 2, 3), np.nan)), "outside the frame"),
        (lambda: changed(facts={"format": 2}), "format 2.*Upgrade"),
        (lambda: changed(facts={"frame_shape": [500, 500]}), r"shape was \[500, 500\]"),
    ],
)
def test_a_bad_file_is_refused(damage, words):
    damage()
    with pytest.raises(facesheet.InputError, match=words):
        sample_bench().measure()
