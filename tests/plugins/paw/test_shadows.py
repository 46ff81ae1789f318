"""Light that is lost in some images only, under a tilt."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import ndimage

import facesheet
from facesheet_paw._reconstruction import Reconstruction
from support.paw_optics import NA, PIXEL_UM, Optics, worst_nm

LIMIT = NA / 2 * PIXEL_UM


def tilt(down, across):
    return lambda y, x: LIMIT * (down * y + across * x)


def shade(optics, places, lost):
    """These images of the frame lose this share of their light, and keep their noise."""
    rows, columns = optics.shape
    clean = optics.grab() - optics.black
    optics.spoil, noise, optics.noise = None, optics.noise, 0
    light = optics.grab() - optics.black
    for place in places:
        row, column = divmod(place, 2)
        where = np.s_[row * rows : (row + 1) * rows, column * columns : (column + 1) * columns]
        clean[where] -= lost * light[where]
    optics.spoil, optics.noise = lambda _: clean + optics.black, noise


def patch(optics, top, left, rows, columns):
    lost = np.zeros(optics.shape, bool)
    lost[top : top + rows, left : left + columns] = True
    return lost


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    place=st.integers(0, 3),
    corner=st.tuples(st.integers(8, 30), st.integers(0, 30)),
    size=st.tuples(st.integers(1, 50), st.integers(1, 36)),
    slopes=st.tuples(st.floats(-0.5, 0.5), st.floats(-0.5, 0.5)),
    black=st.sampled_from([100, 400]),
    noise=st.sampled_from([0, 20]),
    source=st.sampled_from(["square", "round"]),
)
def test_a_shadow_at_the_black_level_costs_its_own_pixels_alone(
    place, corner, size, slopes, black, noise, source
):
    optics = Optics((64, 72), tilt(*slopes), black=black, noise=noise, source=source)
    clear, _ = optics.measure(source=source, rim_px=0)
    shade(optics, [place], lost := patch(optics, *corner, *size))
    measured, _ = optics.measure(source=source, rim_px=0)
    assert np.array_equal(np.isnan(measured), lost)
    assert worst_nm(measured, clear) < (5 if noise else 2) + 10 * black / 400


@pytest.mark.parametrize("places", [[0, 1], [0, 2], [0, 3], [1, 2, 3], [0, 1, 2, 3]])
def test_so_does_one_on_several_images(places):
    optics = Optics(surface=tilt(0.1, -0.2), black=900, noise=20)
    clear, _ = optics.measure()
    shade(optics, places, lost := patch(optics, 40, 50, 14, 14))
    measured, _ = optics.measure()
    assert np.array_equal(np.isnan(measured), lost)
    assert worst_nm(measured, clear) < 8


def test_one_over_most_of_an_image_is_not_taken_for_the_rule():
    optics = Optics(surface=tilt(0.1, -0.2), black=100, noise=20)
    shade(optics, [2], lost := patch(optics, 0, 0, 90, 116))
    assert np.array_equal(np.isnan(optics.measure()[0]), lost)
    shade(optics, [2], 1.0)
    with optics.bench() as bench, pytest.raises(facesheet.FrameError, match="shades"):
        bench.sensor.measure()


@pytest.mark.parametrize("depth", [1, 0.5])
def test_a_soft_shadow_goes_with_its_whole_edge(depth):
    optics = Optics(surface=tilt(0.1, -0.2), black=20, noise=10)
    shade(optics, [1], depth * ndimage.gaussian_filter(1.0 * patch(optics, 40, 50, 20, 20), 3))
    measured, truth = optics.measure()
    assert np.isfinite(measured).mean() > 0.9
    assert worst_nm(measured, truth) < 25


@pytest.mark.parametrize("places", [[0], [1], [2], [3], [0, 1]])
def test_with_a_dark_frame_and_shifted_images(places):
    shifts = ((0, 0), (1.4, -0.7), (-1.3, 0.5), (0.6, 1.2))
    keys = {"gains": (1, 0.85, 1.1, 0.93), "shifts": shifts, "black": 900, "noise": 40}
    optics = Optics((48, 48), tilt(0.1, -0.2), identity="1", **keys)
    shade(optics, places, patch(optics, 15, 20, 14, 14))
    alignment = Path(__file__).with_name("alignment-format-1-blackfly-plain.npz")
    measured, truth = optics.measure(alignment=alignment)
    assert np.isnan(measured[18:26, 23:31]).all()
    assert np.isfinite(measured).mean() > 0.7
    assert worst_nm(measured, truth) < 8


@pytest.mark.parametrize("place", range(4))
def test_once_aligned_a_faint_shadow_is_found_too(place):
    shifts = ((0, 0), (1.4, -0.7), (-1.3, 0.5), (0.6, 1.2))
    keys = {"gains": (1, 0.85, 1.1, 0.93), "shifts": shifts, "black": 900, "noise": 40}
    optics = Optics((48, 48), tilt(0.1, -0.2), identity="1", **keys)
    shade(optics, [place], 0.25 * patch(optics, 15, 20, 14, 14))
    alignment = Path(__file__).with_name("alignment-format-1-blackfly-plain.npz")
    measured, truth = optics.measure(alignment=alignment)
    assert np.isnan(measured[18:26, 23:31]).all()
    assert worst_nm(measured, truth) < 8


@pytest.mark.parametrize("zero", [{"rim_fit": "plane"}, {"rim_px": 0}])
@pytest.mark.parametrize("corners", [[(100, 120)], [(0, 40), (170, 200)], [(60, 60), (80, 85)]])
def test_small_shadows_take_no_iterations_on_the_whole_map(monkeypatch, corners, zero):
    optics = Optics((240, 256), lambda y, x: x * y / 900 + np.sin(x / 9), noise=20)
    shade(optics, [1], sum(patch(optics, *corner, 14, 18) for corner in corners))
    region = np.s_[70:150, 50:160]
    with optics.bench(**zero) as bench:
        with monkeypatch.context() as patched:
            patched.setattr(Reconstruction, "_main_piece", None)
            quick = bench.sensor.measure_region(region)
        monkeypatch.setattr("facesheet_paw._integrate._MOST_PATCHES", 0)
        np.testing.assert_allclose(quick, bench.sensor.measure()[region], atol=1e-3)


@pytest.mark.parametrize("slopes", [(0, 0), (0.6, 0.6)])
def test_noise_is_no_shadow(slopes):
    optics = Optics(surface=tilt(*slopes), counts=6000, black=3000, noise=600)
    assert np.isfinite(optics.measure()[0]).mean() > 0.999


def test_nor_are_unequal_gains_before_aligning():
    optics = Optics(surface=tilt(0.1, -0.2), gains=(1, 0.7, 0.8, 1.1), black=100, noise=20)
    shade(optics, [0], lost := patch(optics, 40, 50, 14, 14))
    assert np.array_equal(np.isnan(optics.measure()[0]), lost)
