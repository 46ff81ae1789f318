"""The frames of `sim-paw`, against ray optics and photon statistics."""

from types import SimpleNamespace

import numpy as np
import pytest

import facesheet
from facesheet_sim._paw import build
from facesheet_sim._paw_options import PawOptions

Y, X = np.indices((60, 50), dtype=float)
IDEAL = {"texture": 0, "black_counts": 0, "gains": (1,) * 4, "shifts_px": ((0, 0),) * 4}
COUNTS_PER_ELECTRON = 4095 / 10_700


def camera(surface, seed=0, **keys):
    mirror = SimpleNamespace(ground_truth=SimpleNamespace(surface=lambda: surface))
    return build(PawOptions(**keys), facesheet.Context(mirror=mirror, seed=seed))


def images(source, frames=1):
    frame = np.mean([source.grab() for _ in range(frames)], axis=0)
    return np.array([part for half in np.vsplit(frame, 2) for part in np.hsplit(half, 2)])


@pytest.mark.parametrize("source", ["square", "round"])
@pytest.mark.parametrize("slope", [(0.002, -0.006), (-0.025, 0.0)])
def test_the_light_divides_as_traced_rays_do(source, slope):
    rays = np.stack(np.meshgrid(*[np.linspace(-0.04, 0.04, 1000)] * 2)).reshape(2, -1)
    if source == "round":
        rays = rays[:, np.hypot(*rays) < 0.04]
    expected = np.mean(rays + 2 * np.array(slope)[:, None] > 0, axis=1)
    surface = 8.889 * (slope[0] * Y + slope[1] * X)
    a, b, c, d = images(camera(surface, source=source, electrons=3000, **IDEAL)).mean((1, 2))
    assert np.array([c + d, b + d]) / (a + b + c + d) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("electrons", [0, 200, 5000])
def test_noise_is_shot_and_read_noise_and_averages_down(electrons):
    source = camera(0 * X, electrons=electrons, read_noise_e=10, **{**IDEAL, "black_counts": 40})
    sigma = np.sqrt((electrons + 100) * COUNTS_PER_ELECTRON**2 + 1 / 12)
    one = images(source)
    assert one.mean() == pytest.approx(40 + electrons * COUNTS_PER_ELECTRON, abs=0.04 * sigma)
    assert one.std() == pytest.approx(sigma, rel=0.03)
    assert images(source, 16).std() == pytest.approx(sigma / 4, rel=0.03)


def test_counts_have_twelve_bits():
    frame = camera(0 * X, electrons=20_000).grab()
    assert frame.dtype == np.uint16
    assert frame.min() == frame.max() == 4095


def test_each_image_has_its_gain_shift_flip_and_quadrant():
    surface = -np.exp(-((Y - 20) ** 2 + (X - 30) ** 2) / 200)
    a, b, c, d = images(camera(surface, **IDEAL), 30)
    flaws = {
        "gains": (1, 0.8, 1, 1),
        "shifts_px": ((0, 0), (0, 0), (3, -2), (0, 0.5)),
        "flips": ("y", "x", "", ""),
        "quadrants": "DABC",
    }
    seen = images(camera(surface, **{**IDEAL, **flaws}), 30)
    expected = [d[::-1], 0.8 * a[:, ::-1], np.roll(b, (3, -2), (0, 1)), (c + np.roll(c, 1, 1)) / 2]
    assert (seen - expected)[:, 4:-4, 4:-4].std((1, 2)).max() < 8  # the noise gives 7


def test_it_stages_a_dark_frame_and_a_reference_flat_within_dark_borders():
    source = camera(0.05 * X, border_px=5, gains=(1,) * 4)
    source.stage("dark")
    assert source.grab().mean() == pytest.approx(16, abs=0.1)
    source.stage("flat")
    flat = images(source)
    assert flat.shape == (4, 70, 60)
    assert flat[:, :5].mean() == pytest.approx(16, abs=0.1)
    assert np.ptp(flat[:, 5:-5, 5:-5].mean((1, 2))) < 3


def test_a_seed_repeats_its_frames():
    first, again, other = (camera(0 * X, seed).grab() for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_quadrant_named_twice_is_refused():
    with pytest.raises(facesheet.InputError, match="once each"):
        facesheet.check("simulated-paw", {"sensor.camera.quadrants": "ABCC"})
