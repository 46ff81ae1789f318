"""The quick ways to a surface against plain ones."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import fft, ndimage

import facesheet
from facesheet_paw._poisson import Poisson
from facesheet_paw._subimage import SubImage
from support.paw_optics import FULL_SCALE, Optics, bump

ALIGNMENT = Path(__file__).with_name("alignment-format-1-blackfly-plain.npz")


def spans(size):
    ends = st.lists(st.integers(0, size), min_size=2, max_size=2, unique=True)
    return ends.map(lambda pair: slice(*sorted(pair)))


def by_two_transforms(source):
    down, across = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in source.shape)
    eigenvalues = down[:, None] + across
    eigenvalues[0, 0] = np.inf
    return fft.idctn(fft.dctn(source.astype(float)) / eigenvalues)


@given(st.data(), st.integers(1, 40), st.integers(1, 40))
def test_any_rows_are_those_of_two_cosine_transforms(data, height, width):
    source = np.random.default_rng(height).standard_normal((height, width), np.float32)
    rows = data.draw(spans(height))
    expected = by_two_transforms(source)[rows]
    solved = Poisson(source.shape, rows).solve(source)
    np.testing.assert_allclose(solved, expected - expected.mean(), atol=2e-4)


@given(
    turn=st.sampled_from([np.eye(2), np.diag([1, -1]), [[0, 1], [-1, 0]]]),
    distortion=st.sampled_from([0, 0.03]),
    shift=st.tuples(st.floats(-3, 3), st.floats(-3, 3)),
)
def test_an_image_is_cut_as_scipy_would_interpolate_it(turn, distortion, shift):
    random = np.random.default_rng(0)
    frame, matrix = random.random((40, 44)), turn + distortion * random.uniform(-1, 1, (2, 2))
    offset = np.add(shift, 20) - matrix @ (10, 12)
    image = SubImage(np.column_stack([matrix, offset]), (20, 24), frame.shape)
    expected = ndimage.affine_transform(frame, matrix, offset, (20, 24), order=1)
    np.testing.assert_allclose(image.cut(frame), expected, atol=1e-5)
    band = image.weight * image.resample(image.block(frame, range(7, 8)), range(7, 8))
    np.testing.assert_allclose(band, expected[7:8], atol=1e-5)


@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    region=st.tuples(spans(48), spans(48)),
    zero=st.sampled_from([{"rim_fit": "plane"}, {"rim_fit": "median"}, {"rim_px": 0}]),
    saturated=st.sampled_from([np.s_[:0], np.s_[4:90:9, 5:90:7], np.s_[20:26, 60:70]]),
    alignment=st.sampled_from([False, ALIGNMENT]),
)
def test_a_region_is_that_part_of_the_whole_surface(region, zero, saturated, alignment):
    poke = bump(-4, 3, 7, -0.3)
    optics = Optics((48, 48), lambda y, x: x / 80 + x * y / 900 + poke(y, x), identity="1")
    frame = optics.grab()
    frame[saturated] = FULL_SCALE
    optics.spoil = lambda _: frame
    with optics.bench(alignment=alignment, **zero) as bench:
        part, whole = bench.sensor.measure_region(region), bench.sensor.measure()
    np.testing.assert_allclose(part, whole[region], atol=2e-6)


def test_so_it_is_at_full_size_and_a_shadow_outside_it_still_counts():
    random = np.random.default_rng(0)
    y, x = np.ogrid[-1:1:1001j, -1:1:999j]
    a, b = 0.3 * np.sin(9 * x) + 0.1 * y, 0.2 + 0.1 * x
    frame = np.block([[2e4 * (1 + s * a) * (1 + t * b) for s in (-1, 1)] for t in (-1, 1)])
    optics = Optics((1001, 999))
    optics.grab = lambda: frame
    frame += 100 * random.standard_normal(frame.shape, np.float32)
    region = np.s_[372:628, 371:627]
    with optics.bench(rim_fit="plane") as bench:
        part, whole = bench.sensor.measure_region(region), bench.sensor.measure()
        np.testing.assert_allclose(part, whole[region], atol=1e-5 * np.ptp(whole))
        frame[300:330, 400:430] = 300
        np.testing.assert_allclose(bench.sensor.measure_region(region), part, atol=2e-3)
        frame[:1001, :999] = 300
        with pytest.raises(facesheet.FrameError):
            bench.sensor.measure_region(region)
