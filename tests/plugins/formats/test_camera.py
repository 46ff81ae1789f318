"""The camera `files`."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import facesheet
from facesheet_formats import facesheet_cameras

FRAMES = np.random.default_rng(0).integers(0, 4096, (11, 5, 6), dtype="u2")
FOLDER = Path("day [2]")


def camera(path, **options):
    (provider,) = facesheet_cameras()
    built = provider.build(provider.options(path, **options), facesheet.Context())
    built.open()
    return built


@pytest.fixture(autouse=True)
def _recordings(_own_folder):
    FOLDER.mkdir()
    for index, frame in enumerate(FRAMES):
        tifffile.imwrite(FOLDER / f"frame{index}.TIF", frame)
    (FOLDER / "notes.txt").write_text("exposure 3 ms")
    (FOLDER / "._frame0.TIF").write_text("left by macOS")
    np.save("stack.npy", FRAMES)
    np.save("early.npy", FRAMES[:10])
    scipy.io.savemat("stack.mat", {"frames": FRAMES.transpose(1, 2, 0)})


@pytest.mark.parametrize(
    "path",
    [FOLDER, FOLDER / "frame*.TIF", Path("stack.npy"), Path("stack.mat"),
     (Path("early.npy"), FOLDER / "frame10.TIF")],
)  # fmt: skip
def test_frames_come_in_natural_order_and_then_end(path):
    replay = camera(path)
    assert replay.spec == facesheet.CameraSpec((5, 6), 65535)
    assert_array_equal([replay.grab() for _ in FRAMES], FRAMES)
    with pytest.raises(facesheet.DeviceError, match=r"after 11 frames.*loop = true"):
        replay.grab()
    replay.close()
    replay.open()
    assert_array_equal(replay.grab(), FRAMES[0])


def test_a_loop_starts_again():
    replay = camera(Path("stack.mat"), loop=True, full_scale=4095, stack_axis="first")
    assert replay.spec == facesheet.CameraSpec((6, 11), 4095)
    assert_array_equal([replay.grab() for _ in range(15)], [*FRAMES.transpose(1, 2, 0)] * 3)


def test_recordings_that_cannot_be_used():
    np.save(FOLDER / "dark.npy", np.zeros(4))
    causes = {"*.fits": "no frames", ".": "several kinds", "dark.npy": "2-D frame"}
    for name, cause in causes.items():
        with pytest.raises(facesheet.OptionError, match=cause):
            camera(FOLDER / name)


@pytest.mark.parametrize("cause", ["shape", "damaged"])
def test_a_bad_file_on_the_way_is_named(cause):
    bad = FOLDER / "frame1.TIF"
    tifffile.imwrite(bad, FRAMES[1].T)
    if cause == "damaged":
        bad.write_bytes(bad.read_bytes()[:-9])
    replay = camera(FOLDER)
    replay.grab()
    with pytest.raises(facesheet.DeviceError, match=rf"frame1\.TIF.*{cause}"):
        replay.grab()


def test_a_profile_replays_through_a_sensor():
    """Four equal images are no slope for PAW, and more light on one side is a tilt."""
    level = np.full((64, 64), 1000, "u2")
    np.save("paw.npy", [level, level + 100 * (np.arange(64) >= 32).astype("u2")])
    Path("replay.toml").write_text(
        '[mirror]\nuse = "sim-mems"\n[sensor]\nuse = "paw"\nrim_px = 2\n'
        '[sensor.camera]\nuse = "files"\npath = "paw.npy"\nfull_scale = 4095\n'
    )
    with facesheet.Bench("replay.toml") as bench:
        flat, tilted = bench.measure(), bench.measure()
    assert_allclose(flat, 0, atol=1e-9)
    steps = np.diff(tilted, axis=1)
    assert abs(steps.mean()) > 100 * steps.std()


def test_the_end_of_a_recording_does_not_hide_why_its_frame_was_refused():
    np.save("paw.npy", np.full((64, 64), 4095, "u2"))
    Path("replay.toml").write_text(
        '[sensor]\nuse = "paw"\nrim_px = 2\n'
        'camera = { use = "files", path = "paw.npy", full_scale = 4095 }\n'
    )
    both = r"saturated.*recording has ended"
    with facesheet.Bench("replay.toml") as bench, pytest.raises(facesheet.DeviceError, match=both):
        bench.measure()


def test_a_path_on_a_drive_that_is_absent(monkeypatch):
    monkeypatch.setattr(Path, "is_dir", lambda path: False)  # as of E:\ and all below it
    with pytest.raises(facesheet.OptionError, match="is absent"):
        camera(Path("frames/*.fits").absolute())


def test_pictures_are_frames_unless_they_are_previews():
    Path("shots").mkdir()
    Path("shots/notes.txt").write_text("dark room")
    Image.fromarray(np.full((4, 5), 7, "u1")).save("shots/a.png")
    assert camera(Path("shots")).spec == facesheet.CameraSpec((4, 5), 255)
    np.save("shots/a.npy", np.zeros((2, 3)))
    assert camera(Path("shots")).spec.shape == (2, 3)
