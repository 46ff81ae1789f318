"""On HCIPy's wave optics, with the truth read from its mirror."""

import re

import numpy as np
import pytest

from support import paw_wave_optics as optics

ROUND = {"mirror.pupil": "round", "mirror.pupil_px": 56, "mirror.across": 6}


@pytest.fixture
def align(align_with):
    def call(overrides):
        words = [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]
        result = align_with(optics.PLUGINS, str(optics.PROFILE), *words)
        assert result.status == 0, result.err
        return re.findall(r"image ([A-D]): .* shifted by \[(.*), (.*)\](.*)", result.out)

    return call


def test_the_quadrants_convention_gives_the_true_sign_and_scale():
    keys = {"mirror.across": 2, "mirror.pitch_px": 16, "mirror.coupling": 0.5}
    with optics.bench({**keys, "sensor.camera.black": 0, "window.size": 64}) as bench:
        bench.apply([0.9, 0.5, 0.6, 0.5])
        assert bench.camera.na == pytest.approx(0.005934, rel=1e-3)
        measured, truth = bench.sensor.measure(), bench.mirror.surface()
    assert np.isfinite(measured).all()
    assert np.corrcoef(measured.ravel(), truth.ravel())[0, 1] > 0.99
    assert 0.85 < measured.std() / truth.std() < 1  # diffraction takes a little


def test_diffraction_at_sharp_bends_is_no_shadow():
    with optics.bench({"sensor.camera.counts": 1000, "window.size": 64}) as bench:
        bench.apply(np.random.default_rng(0).random(25))
        assert np.isfinite(bench.sensor.measure()).all()


def test_the_main_job(align):
    images = align({})
    assert [name for name, *_ in images] == list("ABCD")
    assert all(not distortion for *_, distortion in images)
    assert np.abs(np.array([shift for _, *shift, _ in images], float)).max() < 0.05
    with optics.bench({"run.iterations": 8}) as bench:
        bench.calibrate()
        frame = bench.run()
        assert frame.rms_nm < bench.floor_nm() + 0.5
        assert frame.true_rms_nm < 3  # of 29, which diffraction makes the sensor read a little low


def test_the_edge_of_a_round_pupil_is_no_distortion_and_no_shadow(align):
    keys = {**ROUND, "mirror.aberration_nm": 15, "calibration.samples": 50}
    assert all(not distortion for *_, distortion in align(keys))
    with optics.bench(keys) as bench:
        measured = bench.sensor.measure()
    assert np.isfinite(measured).sum() > 0.85 * bench.mirror.lit.sum()


def test_a_true_distortion_is_found_in_its_own_image(align):
    keys = {"turn_deg": 1.0, "scale": 0.985, "shift_px": 1.3}
    first, second, *others = align({f"sensor.camera.{key}": value for key, value in keys.items()})
    assert not any(distortion for *_, distortion in (first, *others))
    turn, scale = map(float, re.findall(r"-?\d+\.\d+", second[-1]))
    assert (turn, scale) == (pytest.approx(1, abs=0.15), pytest.approx(0.985, abs=0.003))
    assert np.array(second[1:3], float) == pytest.approx(1.3, abs=0.05)
