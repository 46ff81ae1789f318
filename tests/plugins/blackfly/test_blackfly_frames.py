import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import facesheet
import facesheet.testing
import facesheet_blackfly as blackfly
from support import fake_pyspin
from support.cameras import build, opened

pytestmark = pytest.mark.usefixtures("sdk")

RAMP = 16 * np.arange(48 * 64).reshape(48, 64)


def show(device, *levels):
    """The coming triggers see these levels in turn."""
    remaining = iter(levels)
    device.scene = lambda: np.broadcast_to(next(remaining), device.shape)


@pytest.mark.parametrize("check", facesheet.testing.checks("camera"))
def test_conformance(device, check):
    def light(counts):
        device.scene = lambda: counts

    check("blackfly", {"serial": "1"}, show=light)


def test_building_touches_nothing(sdk):
    assert build(blackfly, serial="1").spec == facesheet.CameraSpec(None, 65520, "1")
    assert build(blackfly, serial="1", size_px=(5, 7)).spec.shape == (5, 7)
    assert not sdk.calls


def test_a_camera_left_at_8_bits_with_gamma_gives_linear_12_bit_counts(device):
    device.scene = lambda: RAMP
    with opened(blackfly, serial="1") as camera:
        frame = camera.grab()
    assert camera.spec == facesheet.CameraSpec((48, 64), 65520, "1")
    assert frame.dtype == np.uint16
    np.testing.assert_array_equal(frame, RAMP)


@pytest.mark.parametrize("older", [False, True])
def test_all_that_bends_or_holds_back_frames_is_undone(sdk, older):
    device = fake_pyspin.FakeCamera("2", scene=lambda: RAMP, left_triggered=True, older=older)
    device.values["TestPattern"], device.other_trigger = "Increment", "On"
    sdk.cameras.append(device)
    with opened(blackfly, serial="2", exposure_us=1e5) as camera:
        np.testing.assert_array_equal([camera.grab(), camera.grab()], [RAMP, RAMP])


@pytest.mark.parametrize(
    ("left", "frame", "recorded", "words"),
    [
        ({"ReverseX": True}, RAMP[:, ::-1], {"reverse_x": True}, "flipped in x"),
        ({"ReverseY": True}, RAMP[::-1], {"reverse_y": True}, "flipped in y"),
        ({"DecimationHorizontal": 2}, RAMP[:, ::2], {"decimation": [1, 2]}, "1 × 2 decimation"),
        (
            {"BinningVertical": 2, "BinningVerticalMode": "Average"},
            RAMP[::2] + 512,
            {"binning": [2, 1], "binning_mode": ["Average", "Sum"]},
            "2 × 1 binning",
        ),
        ({"BlackLevel": 800 / 819}, RAMP + 640, {"black_level": 800 / 819}, ""),
    ],
)
def test_what_spinview_chose_is_kept_and_recorded(device, left, frame, recorded, words):
    device.scene = lambda: RAMP
    device.values.update(left)
    with opened(blackfly, serial="1") as camera:
        np.testing.assert_array_equal(camera.grab(), frame)
    assert recorded.items() <= camera.settings.items()
    assert words in "".join(camera.notes)


@pytest.mark.parametrize(
    ("flaw", "name", "words"),
    [
        ("lacks", "Mono16", "offers no PixelFormat Mono16"),
        ("lacks", "Software", "offers no TriggerSource Software"),
        ("locked", "LUTEnable", "keeps LUTEnable at True"),
    ],
)
def test_a_model_that_cannot_serve_is_refused_by_name(device, flaw, name, words):
    getattr(device, flaw).add(name)
    with pytest.raises(facesheet.DeviceError, match=f"BFS-U3-123S6M, {words}"):
        build(blackfly, serial="1").open()


def test_a_model_with_ten_bits_opens(device, monkeypatch):
    monkeypatch.delattr(fake_pyspin._Typed, "GetCurrentEntry")  # only older models' nodes need it
    device.lacks.add("Bit12")
    with opened(blackfly, serial="1") as camera:
        assert camera.settings["adc_depth"] == "Bit10"


def test_gamma_is_not_written_while_it_is_disabled(sdk, device):
    device.values["GammaEnable"] = False
    with opened(blackfly, serial="1"):
        assert "Gamma.SetValue" not in sdk.calls


def test_settings_are_read_back(device):
    with opened(blackfly, serial="1", exposure_us=700, gain_db=3, offset_px=(1, 9)) as camera:
        expected = {"exposure_us": 698, "gain_db": 3, "size_px": [47, 55], "offset_px": [1, 9]}
        expected |= {"reverse_x": False, "reverse_y": False, "black_level": 0, "adc_depth": "Bit12"}
        expected |= {"binning": [1, 1], "decimation": [1, 1]}
        assert not camera.notes
        assert json.loads(json.dumps(camera.settings)) == camera.settings == expected
    assert device.values["ExposureAuto"] == device.values["GainAuto"] == "Off"


@given(st.data(), st.tuples(st.integers(1, 7), st.sampled_from([1, 4, 8, 16])))
def test_a_region_off_the_increments_gives_exactly_its_pixels(data, steps):
    device = fake_pyspin.FakeCamera("1", scene=lambda: RAMP, steps=steps)
    rows = 48 // steps[0] * steps[0]
    top, left = data.draw(st.tuples(st.integers(0, rows - 1), st.integers(0, 63)))
    height, width = data.draw(st.tuples(st.integers(1, rows - top), st.integers(1, 64 - left)))
    with pytest.MonkeyPatch.context() as patch:
        fake_pyspin.install(patch, device)
        with opened(blackfly, serial="1", size_px=(height, width), offset_px=(top, left)) as camera:
            frame = camera.grab()
    np.testing.assert_array_equal(frame, RAMP[top : top + height, left : left + width])
    assert device.values["Width"] <= width + 2 * steps[1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"size_px": (64, 48)}, "rows 0 to 63.* has 48 rows.* rows first"),
        ({"offset_px": (0, 64)}, "has 64 columns"),
        ({"exposure_us": 5}, "exposure_us = 5 .* 20 to 30000000"),
        ({"gain_db": 60}, "gain_db = 60 .* 0 to 47.99"),
    ],
)
def test_what_the_camera_cannot_do_is_refused_with_its_limits(keys, message):
    with pytest.raises(facesheet.OptionError, match=message):
        build(blackfly, serial="1", **keys).open()


def test_a_slow_loop_never_gets_an_old_frame(device):
    with opened(blackfly, serial="1") as camera:
        for level in range(160, 3200, 160):
            show(device, 0, level)
            device.trigger()  # a frame that nobody fetched
            assert (camera.grab() == level).all()


def test_a_frame_that_comes_late_is_not_taken_for_the_next(device):
    with opened(blackfly, serial="1") as camera:
        show(device, 160, 320)
        device.faults = ["late"]
        with pytest.raises(facesheet.FrameError):
            camera.grab()
        assert (camera.grab() == 320).all()


def test_the_timeout_allows_for_a_long_exposure():
    with opened(blackfly, serial="1", exposure_us=20e6) as camera:
        assert camera.grab().any()


def test_frames_are_averaged_without_overflow(device):
    with opened(blackfly, serial="1", average=3) as camera:
        show(device, 60_000, 60_016, 60_016)
        np.testing.assert_allclose(camera.grab(), 60_000 + 32 / 3, rtol=1e-12)


@pytest.mark.parametrize("which", range(3))
def test_averaging_does_not_hide_saturation(device, which):
    frames = np.full((3, 48, 64), 1600)
    frames[which, 5, 7] = 64_400
    with opened(blackfly, serial="1", average=3) as camera:
        show(device, *frames)
        frame = camera.grab()
    assert frame[5, 7] == camera.spec.full_scale
    assert np.count_nonzero(frame != 1600) == 1


def test_a_long_average_finishes_on_a_poor_link(device):
    with opened(blackfly, serial="1", average=20) as camera:
        show(device, *itertools.repeat(800, 40))
        device.faults = [None, "incomplete", None, "lost"] * 10
        assert (camera.grab() == 800).all()
