"""A flipped or binned camera never passes for the one that took the reference."""

from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np
import pytest

import facesheet
from facesheet_shack_hartmann._options import Options
from facesheet_shack_hartmann._sensor import ShackHartmann
from support.spot_camera import Camera, error_nm, opened

RELEASED = Path(__file__).with_name("reference-format-1.npz")
PLAIN = {"reverse_x": False, "binning": (1, 1), "offset_px": [0, 0], "exposure_us": 100}


def camera_with(identity="A", **settings):
    camera = Camera()
    camera.settings, camera.spec = PLAIN | settings, attrs.evolve(camera.spec, identity=identity)
    return camera


def align(camera):
    guide = SimpleNamespace(
        destination=lambda default: Path("flat.npz"),
        stage=lambda scene: True,
        average=lambda frames: camera.grab().astype(float),
        say=lambda text: None,
        save=lambda path, write: write(path),
    )
    ShackHartmann(Options(), facesheet.Context(camera=camera, aligning=True)).align(guide)
    return Path("flat.npz")


def test_the_reference_holds_the_camera_to_its_state():
    file = align(camera_with())
    opened(camera_with(exposure_us=900), reference=file)
    changes = {"reverse_x": True, "binning": [2, 1], "offset_px": [0, 8], "identity": "B"}
    for key, value in changes.items():
        with pytest.raises(facesheet.InputError, match=f"{key} was .*facesheet align"):
            opened(camera_with(**{key: value}), reference=file)


def test_a_reference_of_the_first_release_measures_as_it_did():
    camera = Camera(radius=45)
    camera.surface = lambda x, y: x * y + 0.2 * x
    assert error_nm(opened(camera, reference=RELEASED).measure(), camera.surface) < 3


def test_with_no_record_the_spots_tell_whether_the_flip_is_new():
    camera = Camera(radius=45)
    camera.settings, grab = {"reverse_x": True}, camera.grab
    opened(camera, reference=RELEASED)
    camera.grab = lambda: np.fliplr(grab())
    with pytest.raises(facesheet.InputError, match=r"reverse_x.*facesheet align"):
        opened(camera, reference=RELEASED)
