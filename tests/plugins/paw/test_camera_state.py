"""A flipped or binned Blackfly against alignments, with and without a record of that."""

from pathlib import Path

import numpy as np
import pytest

import facesheet
from support import fake_pyspin
from support.paw_optics import Optics, bump, profile, worst_nm

BLACKFLY = {"sensor.camera.use": "blackfly", "sensor.camera.serial": "1"}
# Written by the first release, whose driver did not report flips, on the bench below.
STORED = {
    flipped: Path(__file__).with_name(f"alignment-format-1-blackfly-{name}.npz")
    for flipped, name in [(False, "plain"), (True, "flipped")]
}


@pytest.fixture
def optics():
    shifts = ((0, 0), (1.4, -0.7), (-1.3, 0.5), (0.6, 1.2))
    return Optics((48, 48), gains=(1, 0.85, 1.1, 0.93), shifts=shifts, black=900, noise=40)


@pytest.fixture
def device(monkeypatch, optics):
    camera = fake_pyspin.FakeCamera("1", (96, 96), optics.grab)
    fake_pyspin.install(monkeypatch, camera)
    return camera


def bench(optics, **keys):
    overrides = {**BLACKFLY, **{f"sensor.{key}": value for key, value in keys.items()}}
    return facesheet.Bench(profile(), overrides, plugins=[optics])


def test_any_change_since_aligning_is_refused_on_opening(optics, device, align_with):
    words = ["--set", "sensor.camera.use=blackfly", "--set", 'sensor.camera.serial="1"', "--yes"]
    assert align_with([optics], profile(), *words).status == 0
    aligned = dict(device.values)
    for node, value, name in [
        ("ReverseX", True, "reverse_x was False"),
        ("ReverseY", True, "reverse_y was False"),
        ("BinningVertical", 2, r"binning was \[1, 1\], and is now \[2, 1\]"),
        ("DecimationHorizontal", 2, "decimation"),
        ("BlackLevel", 2.0, "black_level"),
    ]:
        device.values = {**aligned, node: value}
        with pytest.raises(facesheet.InputError, match=name), bench(optics):
            pass
    device.values = aligned
    with bench(optics) as same:
        assert np.nanstd(same.measure()) < 0.003
        assert "does not record" not in " ".join(same.sensor.notes)


@pytest.mark.parametrize("flipped", [False, True])
def test_an_alignment_with_no_record_serves_the_camera_as_it_was(optics, device, flipped):
    device.values["ReverseX"], optics.surface = flipped, bump(-4, 3, 7, -0.3)
    truth = optics.surface(*optics.grid(1 if flipped else 0))[:, :: -1 if flipped else 1]
    with bench(optics, alignment=STORED[flipped]) as stored:
        assert worst_nm(stored.measure(), truth) < 5
        assert "does not record" in stored.sensor.notes[-1]


@pytest.mark.parametrize(
    ("was_flipped", "left", "words"),
    [
        (False, {"ReverseX": True}, "flipped in x since"),
        (False, {"ReverseY": True}, "flipped in y since"),
        (False, {"ReverseX": True, "ReverseY": True}, "flipped in x and y since"),
        (True, {}, "flipped in x since"),
    ],
)
def test_its_frames_show_a_flip(optics, device, was_flipped, left, words):
    device.values.update(left)
    with (
        pytest.raises(facesheet.InputError, match=words),
        bench(optics, alignment=STORED[was_flipped]) as stored,
    ):
        stored.measure()


def test_nor_does_it_pass_a_binned_camera_with_frames_of_the_same_size(optics, device):
    device.shape = (192, 192)
    device.scene = lambda: np.pad(optics.grab(), 48, mode="reflect") / 4
    device.values.update(BinningHorizontal=2, BinningVertical=2)
    with (
        pytest.raises(facesheet.InputError, match="does not fit"),
        bench(optics, alignment=STORED[False]),
    ):
        pass
