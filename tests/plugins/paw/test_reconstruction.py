"""From frames in closed form to surfaces, with no alignment file."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import lsqr

import facesheet
from facesheet_paw._integrate import Integrator
from support.paw_optics import FULL_SCALE, NA, PIXEL_UM, Optics, bump, profile, worst_nm

LIMIT = NA / 2 * PIXEL_UM  # the steepest rise over a pixel, in µm
POKE = bump(-21, 13, 9, -0.8)
SHAPES = {
    "tilt across": lambda y, x: x / 58,
    "tilt down": lambda y, x: -y / 60,
    "oblique astigmatism": lambda y, x: x * y / 3500,
    "poke": POKE,
}


def mixed(y, x):
    return x / 80 + x * y / 3500 + POKE(y, x)


@pytest.mark.parametrize("source", ["square", "round"])
@pytest.mark.parametrize("name", SHAPES)
def test_shapes_come_back_with_their_sign_place_and_size(name, source):
    measured, truth = Optics(surface=SHAPES[name], source=source).measure(source=source)
    assert np.isfinite(measured).all()
    assert worst_nm(measured, truth, piston=True) < 3


def test_they_do_so_at_full_size_from_whole_counts():
    def surface(y, x):
        return x / 500 + x * y / 500**2 + bump(-170, 60, 27, -1)(y, x)

    optics = Optics((1001, 999), surface, spoil=lambda frame: frame.round().astype(np.uint16))
    assert worst_nm(*optics.measure()) < 1


@pytest.mark.parametrize("source", ["square", "round"])
def test_a_tilt_near_the_end_of_the_range_is_right(source):
    optics = Optics(surface=lambda y, x: LIMIT * (0.85 * x - 0.4 * y), source=source, counts=9e3)
    measured, truth = optics.measure(source=source)
    assert np.isfinite(measured).all()
    assert worst_nm(measured, truth) < 1e3 * np.ptp(truth) / 1000


def test_pixels_beyond_the_range_are_flagged_and_do_not_bend_the_rest():
    def surface(y, x):  # steep across only, so the top is still tied to the rim
        return 11 * np.exp(-(x**2) / 200 - y**2 / 512)

    optics = Optics((160, 150), surface, counts=1e4)
    measured, truth = optics.measure()
    steepness = np.abs(np.gradient(truth, axis=1)) / LIMIT
    assert steepness.max() > 1.2
    assert np.isnan(measured[steepness > 1]).all()
    assert np.isfinite(measured[steepness < 0.97]).all()
    assert worst_nm(measured, truth, piston=True) < 20  # of 11 µm


def test_an_island_inside_a_cliff_has_no_height():
    optics = Optics(surface=lambda y, x: 2 * np.tanh(44 - np.hypot(y, x)), counts=1e4)
    measured, _ = optics.measure()
    radius = np.hypot(*optics.grid())
    assert np.isnan(measured[radius < 44]).all()
    assert np.abs(measured[radius > 50]).max() < 0.02


@pytest.mark.parametrize("value", [FULL_SCALE, 0.985 * FULL_SCALE, 0, np.nan, np.inf])
@pytest.mark.parametrize(
    "where", [np.s_[40, 70], np.s_[0, 0], np.s_[30:32, 60:62], np.s_[:, 65], np.s_[30:50, 55:80]]
)
def test_pixels_bad_in_one_image_are_flagged_alone(where, value):
    def spoil(frame):
        frame[120:, :116][where] = value
        return frame

    measured, truth = Optics(surface=mixed, spoil=spoil).measure()
    expected = np.zeros(truth.shape, bool)
    expected[where] = True
    assert np.array_equal(np.isnan(measured), expected)
    assert worst_nm(measured, truth) < 3


def test_a_round_field_keeps_all_of_its_tilt_and_astigmatism():
    optics = Optics(surface=mixed, lit=lambda y, x: np.hypot(y, x) < 48, noise=2, black=5)
    measured, truth = optics.measure(rim_px=0)
    assert np.array_equal(np.isfinite(measured), np.hypot(*optics.grid()) < 48)
    assert worst_nm(measured, truth) < 3
    assert abs(np.nanmean(measured)) < 1e-6


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(4, 30), st.integers(4, 30), st.integers(0, 1000))
def test_the_masked_solve_is_the_least_squares_one(rows, columns, seed):
    random = np.random.default_rng(seed)
    down, across = random.normal(0, 0.1, (2, rows, columns)).astype(np.float32)
    known = random.random((rows, columns)) > 0.3
    known[::2] = known[:, 0] = True  # a comb, so that it is one piece
    number = np.arange(known.size).reshape(known.shape)
    first, second, steps = [], [], []
    for slopes, low, high in [(down, np.s_[:-1], np.s_[1:]), (across, np.s_[:, :-1], np.s_[:, 1:])]:
        both = known[low] & known[high]
        first += list(number[low][both])
        second += list(number[high][both])
        steps += list(0.7 * (slopes[low] + slopes[high])[both] / 2)
    pick = sparse.eye(known.size, format="csr")
    expected = lsqr(pick[second] - pick[first], np.array(steps, float), atol=1e-12, btol=1e-12)[0]
    heights = Integrator(0.7).masked(down, across, known)
    assert worst_nm(heights[known], expected[known.ravel()]) < 0.5


def test_a_plane_through_the_rim_takes_out_the_mount_s_tilt():
    optics = Optics(surface=lambda y, x: x / 80 - y / 50 + POKE(y, x))
    measured, _ = optics.measure(rim_fit="plane")
    assert worst_nm(measured, POKE(*optics.grid()), piston=True) < 3


def test_without_a_rim_it_sees_no_piston():
    assert Optics().bench().sensor.spec.sees_piston
    assert not Optics().bench(rim_px=0).sensor.spec.sees_piston


def test_an_odd_frame_loses_its_middle_line():
    optics = Optics(surface=mixed, spoil=lambda frame: np.insert(frame, 120, 0, axis=0))
    optics.spec = facesheet.CameraSpec((241, 232), FULL_SCALE)
    assert worst_nm(*optics.measure()) < 3


def test_the_camera_s_frame_is_left_alone():
    frame = Optics(surface=mixed).grab().astype(np.float32)
    frame[5, 5] = FULL_SCALE
    before = frame.copy()
    Optics(spoil=lambda _: frame).measure()
    assert np.array_equal(frame, before)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"counts": 0}, "dark"),
        ({"counts": 0, "black": 200, "noise": 30}, "dark"),
        ({"counts": 9e4}, "saturated"),
        ({"spoil": lambda frame: frame * np.nan}, "dark"),
        ({"spoil": lambda frame: frame[1:]}, "shape"),
        ({"surface": lambda y, x: 2 * LIMIT * x}, "range"),
        ({"surface": lambda y, x: 2 * LIMIT * x, "black": 20}, "range"),
        ({"lit": lambda y, x: np.hypot(y, x) < 40}, "rim"),
    ],
)
def test_a_useless_frame_is_a_frame_error(keys, words):
    with Optics(**keys).bench() as bench, pytest.raises(facesheet.FrameError, match=words):
        bench.sensor.measure()


def test_a_high_black_level_does_not_pass_for_a_flat_mirror_when_the_light_fails():
    optics = Optics(black=1500)
    with optics.bench() as bench:
        bench.measure()
        optics.counts = 6000
        bench.measure()
        optics.counts = 0
        with pytest.raises(facesheet.DeviceError, match="dark"):
            bench.measure()


def test_a_rim_that_fills_the_image_is_refused():
    with pytest.raises(facesheet.OptionError, match=r"rim_px = 58.*below 58"):
        Optics().bench(rim_px=58)


def test_it_needs_a_camera():
    with pytest.raises(facesheet.OptionError, match=r"\[sensor.camera\]"):
        facesheet.check(profile(), {"unset": ["sensor.camera"]}, plugins=[Optics()])


def test_it_says_that_it_is_not_aligned():
    assert "not aligned" in Optics().bench().sensor.notes[0]
