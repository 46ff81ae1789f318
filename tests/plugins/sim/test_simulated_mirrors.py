import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.optimize import least_squares

import facesheet
from support import SMALL

ONE = [43, 175, 405, 720, 1065, 1418, 1755, 2096, 2454, 2806]
BLOCK = [152, 596, 1077, 1481, 1842, 2185, 2517, 2873, 3254, 3660]
IDEAL = {"gain_spread": 0.0, "sag_um": 0.0}


def mirror(profile=SMALL, **keys):
    overrides = {f"mirror.{key}": value for key, value in keys.items()}
    return facesheet.Bench(profile, overrides, tables=["mirror"]).mirror


def surface(device, command):
    device.apply(np.asarray(command, dtype=float))
    return device.ground_truth.surface()


def test_the_factory_curves_within_5_percent():
    device = mirror(field_px=[301, 301], pitch_px=20.0, **IDEAL)  # 16 × 16 posts, on pixels
    rows, columns = device.spec.layout.positions.T
    block = (np.abs(rows - 5.5) < 2) & (np.abs(columns - 5.5) < 2)
    for pattern, curve in [(np.arange(140) == 63, ONE), (block, BLOCK)]:
        found = [
            -1e3 * surface(device, level * pattern)[::20, ::20].min()
            for level in np.arange(1, 11) / 10
        ]
        np.testing.assert_allclose(found, curve, rtol=0.05)


@pytest.mark.parametrize(("bias", "coupling"), [(0.5, 0.18), (0.7, 0.13)])
def test_a_poke_moves_its_neighbour(bias, coupling):
    device = mirror(field_px=[161, 161], pitch_px=10.0, **IDEAL)
    level = np.full(140, bias)
    change = surface(device, level + 0.01 * (np.arange(140) == 63)) - surface(device, level)
    assert change[75, 85] / change[75, 75] == pytest.approx(coupling, abs=0.01)


def test_the_surface_is_the_thin_plate_spline_through_the_posts():
    device = mirror(field_px=[451, 451], pitch_px=30.0, **IDEAL)
    field = surface(device, np.random.default_rng(0).uniform(0, 1, 140))
    posts = np.stack(np.meshgrid(*[np.arange(0, 451, 30)] * 2), -1).reshape(-1, 2)
    points = np.random.default_rng(1).integers(100, 350, (300, 2))
    spline = RBFInterpolator(posts, field[tuple(posts.T)])(points)
    assert np.sqrt(np.mean((field[tuple(points.T)] - spline) ** 2)) < 1e-3


def test_the_resting_sag_is_gone_before_the_rim():
    field = surface(mirror("paper-256"), np.zeros(140))
    assert field.shape == (1001, 999)
    assert field.min() == pytest.approx(-0.15)
    assert np.abs(field[:60]).max() < 1e-12


def test_the_mirror_can_be_turned_mirrored_and_shifted():
    command, square = np.random.default_rng(0).uniform(0, 1, 140), {"field_px": [161, 161]}
    plain = surface(mirror(**square), command)
    for keys, expected in [
        ({"rotation_deg": 90.0}, np.rot90(plain)),
        ({"mirrored": True}, plain[:, ::-1]),
        ({"shift_px": [3.0, 0.0]}, np.roll(plain, 3, axis=0)),
    ]:
        seen = surface(mirror(**square, **keys), command)
        np.testing.assert_allclose(seen[20:-20, 20:-20], expected[20:-20, 20:-20], atol=1e-4)


def test_a_segment_moves_alone_and_flat():
    field = surface(mirror("segmented", **IDEAL), np.arange(64) == 10)
    expected = np.zeros((320, 320))
    expected[64:96, 96:128] = -3.5
    np.testing.assert_allclose(field, expected, atol=1e-12)


@pytest.mark.parametrize("sees_piston", [True, False])
def test_the_floor_is_scipys(sees_piston):
    device = mirror(across=4, field_px=[60, 60], pitch_px=10.0)
    rows, columns = np.indices((60, 60))
    target = np.where(np.hypot(rows - 30, columns - 28) < 17, -1 + np.sin(columns / 6), np.nan)

    def misfit(field):
        error = (field - target)[np.isfinite(target)]
        return error if sees_piston else error - error.mean()

    limits = facesheet.DriveLimits(device.spec.layout, 0.0, 0.7, 1.742)
    ours = np.linalg.norm(misfit(device.ground_truth.floor(target, limits, sees_piston)))
    best = least_squares(
        lambda u: misfit(surface(device, u)), np.full(12, 0.35), bounds=(0, 0.7), diff_step=1e-3
    )
    assert ours == pytest.approx(np.linalg.norm(best.fun), rel=2e-3)


def test_the_sensor_has_its_noise_and_refuses_a_real_mirror():
    with facesheet.Bench(SMALL, {"sensor.noise_nm": 4.0}) as bench:
        assert np.std(bench.measure() - bench.measure()) == pytest.approx(0.004 * 2**0.5, rel=0.05)
    with pytest.raises(facesheet.OptionError, match="simulated mirror"):
        facesheet.check("bmc140-paw", {"sensor.use": "sim-surface"})
