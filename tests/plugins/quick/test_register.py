"""A stored calibration finds its mirror again."""

from pathlib import Path

import pytest

import facesheet
from support import ROOT
from support.sheets import bench, error_of

ROUND = ROOT / "tests" / "support" / "round_bench.toml"
REGISTER = {"calibration.method": "register"}


def test_a_pupil_that_moved_by_a_pitch_is_found_in_nine_frames(cli):
    assert cli("calibrate", ROUND, "--out", "old.npz").status == 0
    before, moved = Path("old.npz").read_bytes(), "mirror.shift_px=[0,10]"
    done = cli("calibrate", ROUND, "--set", moved, "--from", "old.npz", "--out", "new.npz")
    assert (done.status, done.out[:9]) == (0, "9 frames;")
    assert "has moved by" in done.err
    assert Path("old.npz").read_bytes() == before
    info = facesheet.Calibration.load("new.npz").info
    assert [*info["moved_px"], info["turned_deg"]] == pytest.approx([0, 10, 0], abs=0.3)
    with facesheet.Bench(ROUND, [moved], calibration="new.npz") as opened:
        last = opened.run(30)
    assert (last.true_rms_nm < 12, last.stuck) == (True, ())


def test_a_bimorph_with_no_geometry_keeps_its_own_shapes_through_a_turn_and_a_flip():
    mirror = {"kind": "bimorph", "lattice": "unknown", "across": 5, "pitch_px": 9}
    with bench({}, **mirror) as opened:
        old = opened.calibrate()
    moved = {"turn_deg": -40, "mirrored": True, "shift_px": [1, -2]}
    with bench(REGISTER, calibration=old, **mirror, **moved) as opened:
        new = opened.calibrate()
    assert (opened.sensor.frames, new.info["turned_deg"]) == (9, pytest.approx(-40, abs=0.5))
    assert error_of(opened, new) < 0.03


def test_the_window_may_follow_the_pupil_and_the_old_model_is_never_run_on():
    with bench({"calibration.method": "quick"}, field_px=64) as opened:
        old = opened.calibrate()
    keys, moved = {"window.centre": [38, 32]}, {"field_px": 64, "shift_px": [8, 0]}
    with pytest.raises(facesheet.InputError, match="window origin"):
        bench(keys, calibration=old, **moved)
    with bench(keys | REGISTER, calibration=old, **moved) as opened:
        assert opened.run(3).true_rms_nm < opened.floor_nm() + 2
        assert opened.calibration.info["moved_px"] == pytest.approx([2, 0], abs=0.2)


def test_another_mirror_gets_a_new_calibration_and_is_told_so():
    with bench({}) as opened:
        old = opened.calibrate()
    with bench(REGISTER, calibration=old, coupling=0.5, pitch_px=3.5) as opened:
        new = opened.calibrate()
    assert "so this is a new one" in " ".join(new.info["notes"])
    assert error_of(opened, new) < 0.03


def test_a_missing_file_is_refused(cli):
    done = cli("calibrate", ROUND, "--from", "absent.npz", "--out", "new.npz")
    assert (done.status, "there is no calibration absent.npz" in done.err) == (2, True)
