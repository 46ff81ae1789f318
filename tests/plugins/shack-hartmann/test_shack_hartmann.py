"""The sensor behind a stranger's camera, whose spots are drawn here from analytic slopes."""

import re
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import facesheet
import facesheet.testing
from facesheet_shack_hartmann._options import Options
from facesheet_shack_hartmann._points import as_counts
from facesheet_shack_hartmann._reference import Reference
from facesheet_shack_hartmann._sensor import ShackHartmann
from facesheet_shack_hartmann._tracker import Tracker
from support import real_file
from support.spot_camera import PITCH, RADIUS, SHAPE, SURFACES, Camera, error_nm, opened

MIRROR = {"use": "sim-mems", "across": 4, "field_px": [181, 179], "pitch_px": 35}


@pytest.mark.parametrize(("hexagonal", "turn"), [(False, 0), (False, 31), (True, 0), (True, -12)])
def test_sign_and_size_on_each_grid(hexagonal, turn):
    camera = Camera(hexagonal, turn)
    sensor = opened(camera)
    kind = "hexagonal" if hexagonal else "square"
    assert f"{len(camera.lenslets)} spots on a {kind} grid, 14.30 px" in sensor.notes[0]
    assert f"turned by {turn:.1f}°" in sensor.notes[0]
    assert sensor.spec == facesheet.SensorSpec(SHAPE, sees_piston=False)
    for name, camera.surface in SURFACES.items():
        measured = sensor.measure()
        assert error_nm(measured, camera.surface) < 3, name
        assert np.nanmean(measured) == pytest.approx(0, abs=1e-9)
        assert np.isfinite(measured).sum() == pytest.approx(np.pi * RADIUS**2, rel=0.1)


@settings(max_examples=25)
@given(st.booleans(), st.floats(0, 90), st.floats(7, 25), *[st.floats(-1, 1)] * 4)
def test_spots_keep_their_lenslets_however_far_they_move(hexagonal, turn, pitch, a, b, c, d):
    """Up to 20 pixels of tilt each way, and a grid stretched by up to 20%."""
    camera = Camera(hexagonal, turn, pitch=pitch)
    sensor = opened(camera, binning=2)
    camera.surface = lambda x, y: 5.3 * (a * x + b * y) + 1.2 * c * (x**2 + y**2) + 2 * d * x * y
    assert error_nm(sensor.measure(), camera.surface, binning=2) < 10


def test_spots_that_enter_and_leave_a_filled_frame_do_not_shift_the_pairing():
    camera = Camera(radius=230)
    sensor = opened(camera)
    for tilt in (-1.6, 1.6):  # 0.42 of a pitch
        camera.surface = lambda x, y, tilt=tilt: tilt * x
        assert error_nm(sensor.measure(), camera.surface) < 3


def test_lost_spots_are_left_out_and_not_taken_as_level():
    camera = Camera()
    sensor = opened(camera)
    camera.surface = lambda x, y: x + 0.5 * x * y
    lenslets = camera.lenslets
    dark = (np.abs(lenslets) < 25) | (np.abs(lenslets.imag) < 7)  # a hub, and a vane right across
    camera.peaks[dark], camera.peaks[5], camera.peaks[30] = 0, 200, 20_000
    measured = sensor.measure()
    assert error_nm(measured, camera.surface) < 3
    heights = measured[(125.5 + lenslets.imag).astype(int), (145.5 + lenslets.real).astype(int)]
    assert set(np.flatnonzero(np.isnan(heights))) == {5, 30, *np.flatnonzero(dark)}


def test_ghosts_hot_pixels_and_a_sloping_background_change_nothing():
    camera = Camera()
    camera.lenslets = np.append(camera.lenslets, camera.lenslets[40] + PITCH * (0.5 + 0.5j))
    camera.peaks = np.append(camera.peaks, 2500)
    clean = camera.grab

    def grab():
        frame = clean() + np.linspace(-600, 300, SHAPE[1])
        frame[5:30:3, 7:60:9], frame[240, 3] = 4000, np.nan
        return frame

    camera.grab = grab
    sensor = opened(camera)
    assert f": {len(camera.lenslets) - 1} spots" in sensor.notes[0]
    camera.surface = SURFACES["coma"]
    assert error_nm(sensor.measure(), camera.surface) < 3


@pytest.mark.parametrize(("peak", "words"), [(0, "Check the light"), (30_000, "saturated")])
def test_a_useless_frame_is_refused_with_its_cause(peak, words):
    camera = Camera()
    sensor = opened(camera)
    camera.peaks[:] = peak
    with pytest.raises(facesheet.FrameError, match=words):
        sensor.measure()
    with pytest.raises(facesheet.DeviceError, match=words):
        opened(camera)


def test_a_reference_file_takes_out_what_the_default_cannot():
    camera = Camera()
    camera.surface = optics = SURFACES["coma"]
    np.save("flat.npy", [camera.grab(), camera.grab()])
    with_file, without = opened(camera, reference=Path("flat.npy")), opened(camera)
    assert "perfect grid" in without.notes[0]
    camera.surface = lambda x, y: optics(x, y) + x * y
    assert error_nm(with_file.measure(), lambda x, y: x * y) < 3
    assert error_nm(without.measure(), lambda x, y: x * y) > 20


@pytest.mark.parametrize(
    ("name", "write", "words"),
    [
        ("none.npy", lambda path: None, "no file"),
        ("none.npz", lambda path: None, "facesheet align"),
        ("small.npy", lambda path: np.save(path, np.ones((9, 9))), "9 × 9 pixels"),
        ("blank.npy", lambda path: np.save(path, np.ones(SHAPE)), "no grid of spots"),
        ("later.npz", lambda path: np.savez(path, format=2, spots=np.ones(SHAPE)), "format 2"),
    ],
)
def test_a_bad_reference_is_bad_input(name, write, words):
    write(name)
    with pytest.raises(facesheet.OptionError, match=f"sensor.reference.*{words}"):
        opened(Camera(), reference=Path(name))


def test_a_camera_is_needed_and_may_learn_its_size_late():
    with pytest.raises(facesheet.OptionError, match=re.escape("[sensor.camera]")):
        ShackHartmann(Options(), facesheet.Context())
    camera = Camera()
    spec, camera.spec = camera.spec, attrs.evolve(camera.spec, shape=None)
    sensor = ShackHartmann(Options(binning=4), facesheet.Context(camera=camera))
    assert sensor.spec.shape is None
    camera.spec = spec
    sensor.open()
    assert sensor.measure().shape == sensor.spec.shape == (62, 72)


def telescope(name):
    path = real_file("sensors", "shack_hartmann", f"{name}.fits")
    return as_counts(facesheet.read_array(path).values)


@pytest.mark.parametrize(
    ("name", "hexagonal", "count", "spacing", "centroid"),
    [
        ("f5_hecto_ref", False, 304, 29.59, 245.45 + 242.65j),
        ("auto_wfs_0037_ave", False, 148, 30.52, 268.03 + 185.24j),
        ("f9_ref", True, 169, 31.57, 266.25 + 265.87j),
        ("TREX_p500_0000", True, 148, 29.1, 247.04 + 300.39j),
    ],
)
def test_real_frames(name, hexagonal, count, spacing, centroid):
    found = Reference.from_frame(telescope(name), 0.2, 65535)
    assert found.lattice.hexagonal == hexagonal
    assert len(found.positions) == pytest.approx(count, rel=0.1)
    assert found.lattice.pitch == pytest.approx(spacing, abs=0.3)
    miss = min(found.positions - centroid, key=abs)
    assert (miss.imag, miss.real) == pytest.approx((0, 0), abs=0.3)


@pytest.mark.parametrize(
    ("flat", "star", "stretch", "farthest"),
    [("f5_hecto_ref", "auto_wfs_0037_ave", 0.03, 0.2), ("f9_ref", "TREX_p500_0000", -0.08, 0.5)],
)
def test_real_pairs_are_mostly_defocus(flat, star, stretch, farthest):
    reference = Reference.from_frame(telescope(flat), 0.2, 65535)
    pitch = reference.lattice.pitch
    moved, found, _ = Tracker(reference, 0.2, 65535).shifts(telescope(star))
    lenslets, moved = np.flatnonzero(found), moved[found]
    assert len(lenslets) == pytest.approx(148, rel=0.1)
    assert np.abs(moved).max() > farthest * pitch
    line = np.polyfit(reference.positions[lenslets], moved, 1)
    assert line[0] == pytest.approx(stretch, abs=0.007)
    # One spot given to the wrong lenslet would be a whole pitch off.
    assert np.abs(moved - np.polyval(line, reference.positions[lenslets])).max() < 0.2 * pitch


@pytest.mark.parametrize("check", facesheet.testing.checks("sensor"))
def test_conformance(check):
    check("shack-hartmann", {"camera": {"use": "sim-hartmann"}}, profile={"mirror": MIRROR})
