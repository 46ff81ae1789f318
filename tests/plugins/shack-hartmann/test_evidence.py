"""A frame gives the right surface, or is refused for its true cause."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

import facesheet
from facesheet_shack_hartmann._options import Options
from facesheet_shack_hartmann._sensor import ShackHartmann
from support import wave_optics
from support.case_files import case_file
from support.spot_camera import PITCH, RADIUS, SHAPE, SURFACES, Camera, error_nm, opened

BEYOND = "beyond the sensor's range"


def showing(*names, reference):
    """The sensor, open, before a camera that gives these sample frames and then the last again."""
    frames = [facesheet.read_array(case_file(f"sh_{name}.fits")).values for name in names]
    camera = SimpleNamespace(
        spec=facesheet.CameraSpec(frames[0].shape, 65535),
        grab=lambda: frames.pop(0) if frames[1:] else frames[0],
    )
    options = Options(reference=case_file("sh_reference.fits") if reference else None)
    sensor = ShackHartmann(options, facesheet.Context(camera=camera))
    sensor.open()
    return sensor


@pytest.mark.parametrize("reference", [True, False])
@pytest.mark.parametrize("first", ["clean", "hot_pixels"])
def test_the_sample_with_hot_pixels_is_flat(first, reference):
    sensor = showing(first, "hot_pixels", reference=reference)
    for _ in range(2):
        assert 1e3 * np.nanstd(sensor.measure()) < 12
        assert np.isfinite(sensor.slopes[:, 0]).sum() == 52


def test_the_washed_out_sample_is_refused():
    with pytest.raises(facesheet.DeviceError, match=BEYOND):
        showing("washed_out", reference=False)
    sensor = showing("washed_out", "clean", "washed_out", reference=True)
    with pytest.raises(facesheet.FrameError, match=BEYOND):
        sensor.measure()
    sensor.measure()
    with pytest.raises(facesheet.FrameError, match=BEYOND):
        sensor.measure()


@pytest.mark.parametrize("counts", [1500, 4095])
@pytest.mark.parametrize("size", [(1, 1), (1, 2), (2, 1), (SHAPE[0], 1)])
def test_hot_pixels_that_appear_on_dim_spots_are_mended(size, counts):
    camera = Camera()
    camera.peaks[:] = 200
    sensor, clean = opened(camera), camera.grab
    camera.surface = SURFACES["coma"]
    before = error_nm(sensor.measure(), camera.surface)
    random, frame = np.random.default_rng(2), clean()
    for row, column in random.integers(0, SHAPE, (150 if size[0] < 9 else 3, 2)):
        frame[row * (size[0] < 9) : row + size[0], column : column + size[1]] = counts
    camera.grab = lambda: frame
    assert error_nm(sensor.measure(), camera.surface) < before + 2
    assert np.isfinite(sensor.slopes).mean() > 0.98


def test_hot_pixels_alone_are_no_spots():
    camera = Camera()
    sensor = opened(camera)
    camera.peaks[:] = 0
    frame = camera.grab()
    frame[np.random.default_rng(0).random(SHAPE) < 0.004] = 900
    camera.grab = lambda: frame
    with pytest.raises(facesheet.FrameError, match="Check the light"):
        sensor.measure()


@pytest.mark.parametrize("hexagonal", [False, True])
@pytest.mark.parametrize("radius", [RADIUS, 230])
def test_spots_that_widen_are_right_until_they_are_refused(hexagonal, radius):
    camera = Camera(hexagonal, 7, radius)
    camera.peaks[:] = 600
    sensor = opened(camera)
    for camera.sigma in PITCH * np.array([0.12, 0.2]):
        assert error_nm(sensor.measure(), camera.surface) < 4
    for camera.sigma in PITCH * np.array([0.33, 0.45]):
        with pytest.raises(facesheet.FrameError, match=BEYOND):
            sensor.measure()


@pytest.mark.parametrize("fault", ["scattered", "turned"])
def test_shifts_that_no_surface_gives_are_refused_however_slowly_they_come(fault):
    camera = Camera()
    sensor = opened(camera)
    scatter = np.random.default_rng(0).normal(0, 0.12 * PITCH, (len(camera.lenslets), 2)) @ [1, 1j]
    whole = scatter if fault == "scattered" else 0.09j * camera.lenslets
    for camera.jitter in np.outer([0.1, 0.2, 0.3, 0.4], whole):
        sensor.measure()
    camera.jitter = whole
    with pytest.raises(facesheet.FrameError, match=BEYOND):
        sensor.measure()


def test_a_tilt_that_leaves_the_range_of_a_filled_frame_does_not_wrap():
    camera = Camera(radius=230)
    sensor = opened(camera)
    for pitches in (0.1, 0.2, 0.3, 0.4, 0.47):
        camera.jitter = pitches * PITCH
        sensor.measure()
    camera.jitter = 0.54 * PITCH
    for _ in range(2):
        with pytest.raises(facesheet.FrameError, match=f"{BEYOND}.*tilt"):
            sensor.measure()
    camera.jitter = 0
    assert error_nm(sensor.measure(), camera.surface) < 3


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(("hexagonal", "vane"), [(False, 2), (False, 4), (True, 3)])
def test_islands_are_measured_under_strong_focus(hexagonal, vane, stored):
    camera = Camera(hexagonal, 9, radius=100)
    np.save("flat.npy", camera.grab())
    dark = np.minimum(np.abs(camera.lenslets.real), np.abs(camera.lenslets.imag)) < vane * PITCH / 2
    camera.peaks[dark] = 0
    sensor = opened(camera, reference=Path("flat.npy") if stored else None)
    camera.surface = lambda x, y: 0.3 * x - 1.1 * (x**2 + y**2) + 0.4 * x * y
    assert error_nm(sensor.measure(), camera.surface) < 5
    assert np.isfinite(sensor.slopes[:, 0]).sum() == np.count_nonzero(~dark)
    sensor.close()
    assert "4 islands" in sensor.notes[1]


@pytest.mark.parametrize("clipped", [True, False])
def test_a_bright_reference_does_not_tilt_a_small_pupil(clipped):
    wide, camera = Camera(radius=230), Camera(radius=70)
    wide.peaks[:] = np.where(np.abs(wide.lenslets - 20) < 65, 3900, 1200)
    flat = 2.0 * wide.grab()
    np.save("flat.npy", flat.clip(0, 4095) if clipped else flat)
    sensor = opened(camera, reference=Path("flat.npy"))
    camera.surface = SURFACES["tilt"]
    assert error_nm(sensor.measure(), camera.surface) < 10
    measured = np.isfinite(sensor.slopes[:, 0]).sum()
    assert measured < 30 if clipped else measured == len(camera.lenslets)
    assert ("saturated" in sensor.notes[0]) == clipped


def wave_errors_nm(keys, spread, frames):
    """Of each frame that is accepted, against HCIPy's own surface; each island has its piston."""
    bench, random, errors = wave_optics.bench(keys), np.random.default_rng(3), []
    bench.mirror.windy = False
    with bench:
        bench.mirror.windy = True
        islands, count = ndimage.label(bench.mirror.lit)
        for _ in range(frames):
            bench.apply(random.normal(0.5, spread, 100).clip(0, 1))
            try:
                error = bench.sensor.measure() - bench.mirror.surface()
            except facesheet.FrameError as refusal:
                errors.append(np.nan if BEYOND in str(refusal) else np.inf)
            else:
                errors.append(1e3 * max(np.nanstd(error[islands == n + 1]) for n in range(count)))
    return np.array(errors)


@pytest.mark.parametrize(
    ("keys", "spread", "most_nm"),
    [
        ({}, 0.05, 13),
        ({"mirror.spider_px": 24}, 0.03, 20),
        ({"mirror.d_over_r0": 15}, 0, 45),
        ({"sensor.camera.peak_counts": 30}, 0.03, 20),
    ],
)
def test_good_frames_by_wave_optics_are_all_measured(keys, spread, most_nm):
    assert wave_errors_nm(keys, spread, 6).max() < most_nm


@pytest.mark.parametrize("spread", [0.1, 0.15])
def test_overdriven_frames_by_wave_optics_are_right_or_refused(spread):
    errors = wave_errors_nm({}, spread, 20)
    assert np.isnan(errors).sum() >= 10
    assert not (errors > 50).any()
