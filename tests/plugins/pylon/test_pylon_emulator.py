import json
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import facesheet
import facesheet.testing
import facesheet_pylon as basler
from facesheet_pylon._nodes import Nodes
from support.cameras import build, opened

pytestmark = pytest.mark.usefixtures("vendor")

EMULATED = {"serial": "0815-0000", "transport": "BaslerCamEmu"}
NOISE = np.random.default_rng(1).integers(0, 60_000, (3, 30, 44))


def spoil(vendor, frames):
    camera = vendor.cameras[-1]()
    camera.ForceFailedBufferCount.Value = frames
    camera.ForceFailedBuffer.Execute()


def replace_nodes(monkeypatch, **replacements):
    """Make the emulator look like another model: each function takes a node, and gives one."""
    original = Nodes._node

    def node(self, name):
        return replacements.get(name, lambda same: same)(original(self, name))

    monkeypatch.setattr(Nodes, "_node", node)


@pytest.mark.parametrize("check", facesheet.testing.checks("camera"))
def test_conformance(film, check):
    check("pylon", film(*NOISE[:2]), show=lambda counts: film(counts, counts))


def test_files_come_back_bit_exact_and_in_order(film):
    with opened(basler, **film(*NOISE)) as camera:
        frames = [camera.grab() for _ in range(4)]
    assert camera.spec == facesheet.CameraSpec((30, 44), 65535, "0815-0000")
    np.testing.assert_array_equal(frames, NOISE[[0, 1, 2, 0]])


def test_the_default_is_the_whole_sensor():
    camera = build(basler, **EMULATED, nodes={"PixelFormat": "Mono8"})
    assert camera.spec.shape is None
    camera.open()
    camera.close()
    assert camera.spec.shape == (4096, 4096)


@pytest.mark.parametrize("bits", [8, 10, 12])
def test_full_scale_follows_the_pixel_format(film, bits):
    keys = film(np.full((8, 8), 65535))
    with opened(basler, **keys, nodes={"PixelFormat": f"Mono{bits}"}) as camera:
        assert camera.grab().max() == camera.spec.full_scale == 2**bits - 1


def test_settings_are_read_back(film):
    keys = {"exposure_us": 701.3, "gain_db": 3, "size_px": (5, 7), "offset_px": (2, 3)}
    with opened(basler, **film(NOISE[0]), **keys) as camera:
        np.testing.assert_array_equal(camera.grab(), NOISE[0, 2:7, 3:10])
    assert json.loads(json.dumps(camera.settings)) == {
        "exposure_us": 701,
        "gain_db": pytest.approx(3, abs=0.01),
        "pixel_format": "Mono16",
        "size_px": [5, 7],
        "offset_px": [2, 3],
        "reverse_x": False,
        "reverse_y": False,
        "binning": [1, 1],
        "decimation": [1, 1],
        "black_level": 0,
        "digital_shift": 0,
        "gamma": 1,
    }


def test_a_region_off_the_increments_gives_exactly_its_pixels(film, monkeypatch):
    class Coarse:
        def __init__(self, node):
            self.GetMax, self._node = node.GetMax, node
            self.GetMin = self.GetInc = lambda: 8

        def SetValue(self, value):
            assert value % 8 == 0
            self._node.SetValue(value)

    replace_nodes(monkeypatch, Width=Coarse, OffsetX=Coarse)
    with opened(basler, **film(NOISE[0]), size_px=(5, 13), offset_px=(1, 14)) as camera:
        np.testing.assert_array_equal(camera.grab(), NOISE[0, 1:6, 14:27])


def test_an_older_model_takes_its_own_exposure_and_gain_nodes(film, monkeypatch):
    replace_nodes(monkeypatch, ExposureTime=lambda _: None, Gain=lambda _: None)
    keys = film(NOISE[0])
    with opened(basler, **keys, exposure_us=500, nodes={"GainRaw": 300}) as camera:
        assert {"exposure_us": 500, "gain_raw": 300}.items() <= camera.settings.items()
    with pytest.raises(facesheet.OptionError, match=r"nodes\.GainRaw"):
        build(basler, **keys, gain_db=6).open()


def test_a_model_that_cannot_report_readiness_is_triggered_anyway(vendor, film, monkeypatch):
    def refuse(*arguments, original=vendor.pylon.InstantCamera.WaitForFrameTriggerReady):
        original(*arguments)  # so that a busy machine loses no trigger
        raise vendor.genicam.RuntimeException("The camera device does not support waiting.")

    monkeypatch.setattr(vendor.pylon.InstantCamera, "WaitForFrameTriggerReady", refuse)
    with opened(basler, **film(*NOISE)) as camera:
        np.testing.assert_array_equal([camera.grab() for _ in NOISE], NOISE)


def test_what_another_program_left_is_undone(vendor, film, monkeypatch):
    def open_as_left(camera, original=vendor.pylon.InstantCamera.Open):
        original(camera)
        camera.ReverseX.Value, camera.OffsetX.Value, camera.Gamma.Value = True, 5, 2.0
        camera.ExposureAuto.Value, camera.BlackLevel.Value = "Continuous", 7
        camera.BinningHorizontal.Value = 2

    monkeypatch.setattr(vendor.pylon.InstantCamera, "Open", open_as_left)
    with opened(basler, **film(NOISE[0])) as camera:
        np.testing.assert_array_equal(camera.grab(), NOISE[0])
        assert vendor.cameras[-1]().Gamma.Value == 1
        assert vendor.cameras[-1]().ExposureAuto.Value == "Off"
    assert camera.settings["binning"] == camera.settings["decimation"] == [1, 1]
    assert camera.settings["black_level"] == 7


def test_decimation_is_undone(vendor, film, monkeypatch):
    def stand_in(_):  # the emulator has no decimation
        return vendor.cameras[-1]().BinningVertical

    def open_as_left(camera, original=vendor.pylon.InstantCamera.Open):
        original(camera)
        camera.BinningVertical.Value = 2

    monkeypatch.setattr(vendor.pylon.InstantCamera, "Open", open_as_left)
    replace_nodes(monkeypatch, DecimationVertical=stand_in, BinningVertical=lambda _: None)
    with opened(basler, **film(NOISE[0])):
        assert stand_in(None).Value == 1


def test_a_test_pattern_is_turned_off(vendor):
    with opened(basler, **EMULATED, size_px=(8, 8)):
        assert vendor.cameras[-1]().TestImageSelector.Value == "Off"


def offering(*entries, **aliases):
    """An enumeration with only these entries; an alias stands for one of the emulator's."""
    return lambda node: SimpleNamespace(
        GetSymbolics=lambda: (*entries, *aliases),
        SetValue=lambda entry: node.SetValue({**{e: e for e in entries}, **aliases}[entry]),
    )


def test_an_older_model_is_triggered_by_acquisition_start(film, monkeypatch):
    replace_nodes(monkeypatch, TriggerSelector=offering(AcquisitionStart="FrameStart"))
    with opened(basler, **film(*NOISE)) as camera:
        np.testing.assert_array_equal([camera.grab() for _ in NOISE], NOISE)


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        ({"PixelFormat": offering("Mono8", "BayerRG8", "BayerRG12")}, "is a colour camera"),
        ({"TriggerSelector": offering("ExposureStart")}, "has no software trigger"),
        ({"TriggerSource": offering("Line1")}, "has no software trigger"),
        (dict.fromkeys(["ExposureTime", "ExposureTimeAbs"], lambda _: None), "has no node Expos"),
    ],
)
def test_a_model_that_cannot_serve_is_refused_by_name(film, monkeypatch, nodes, words):
    replace_nodes(monkeypatch, **nodes)
    with pytest.raises(facesheet.DeviceError, match=f"'0815-0000', a .*Emu.*, {words}"):
        build(basler, **film(NOISE[0])).open()


def test_the_users_nodes_are_set(vendor, film):
    with opened(basler, **film(NOISE[0]), nodes={"ReverseX": True, "BlackLevel": 4}) as camera:
        np.testing.assert_array_equal(camera.grab(), NOISE[0, :, ::-1])
        assert vendor.cameras[-1]().BlackLevel.Value == 4
    assert {"reverse_x": True, "black_level": 4}.items() <= camera.settings.items()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"size_px": (5000, 8)}, "5000 rows, and the camera has 4096"),
        ({"size_px": (44, 30)}, r"hold only \[30, 30\]"),
        ({"exposure_us": 1e9}, "exposure_us .* 1 to 10000000"),
        ({"gain_db": -1}, "gain_db .* 0 to 48"),
        ({"nodes": {"Nonsense": 1}}, "Nonsense: .* no writable node"),
        ({"nodes": {"BlackLevel": 1e6}}, "BlackLevel .* 1023"),
        ({"nodes": {"BlackLevel": "dark"}}, "BlackLevel = 'dark' was refused"),
        ({"nodes": {"ExposureMode": "timed"}}, "Choose from Timed"),
    ],
)
def test_what_the_camera_cannot_do_is_refused(vendor, film, keys, message):
    with pytest.raises(facesheet.OptionError, match=message) as kept:
        build(basler, **film(NOISE[0]), **keys).open()
    assert vendor.cameras[-1]() is None, kept


def test_averaging_keeps_saturation_and_skips_a_bad_frame(vendor, film, monkeypatch):
    frames = NOISE.copy()
    frames[1, 4, 5] = 64_300
    expected = frames.mean(axis=0)
    expected[4, 5] = 65535
    with opened(basler, **film(frames[0], 0 * frames[0], *frames[1:]), average=3) as camera:
        triggers = []

        def spoil_the_second(raw, original=vendor.pylon.InstantCamera.ExecuteSoftwareTrigger):
            triggers.append(None)
            if len(triggers) == 2:
                spoil(vendor, 1)
            original(raw)

        monkeypatch.setattr(vendor.pylon.InstantCamera, "ExecuteSoftwareTrigger", spoil_the_second)
        np.testing.assert_allclose(camera.grab(), expected)


def test_each_failed_buffer_is_one_bad_frame(vendor, film):
    with opened(basler, **film(NOISE[0])) as camera:
        spoil(vendor, 3)
        for _ in range(3):
            with pytest.raises(facesheet.FrameError, match="incomplete"):
                camera.grab()
        np.testing.assert_array_equal(camera.grab(), NOISE[0])


@pytest.mark.parametrize("fault", [facesheet.FrameError, KeyboardInterrupt])
def test_a_frame_left_behind_is_not_taken_for_the_next(vendor, film, monkeypatch, fault):
    def give_up(raw, *_):
        assert raw.GetGrabResultWaitObject().Wait(5000)
        if fault is KeyboardInterrupt:
            raise KeyboardInterrupt
        return vendor.pylon.GrabResult()

    with opened(basler, **film(NOISE[0], NOISE[0])) as camera:
        with monkeypatch.context() as patch:
            patch.setattr(vendor.pylon.InstantCamera, "RetrieveResult", give_up)
            with pytest.raises(fault) as kept:
                camera.grab()
        film(NOISE[1], NOISE[1])
        np.testing.assert_array_equal(camera.grab(), NOISE[1])
    assert vendor.cameras[-1]() is None, kept


def test_a_lost_device_is_a_lasting_fault_and_opens_again(vendor, film, monkeypatch):
    def fail(*_):
        raise vendor.genicam.RuntimeException("The device has been removed. : thrown in (file)")

    keys = film(NOISE[0])
    with monkeypatch.context() as patch, opened(basler, **keys) as camera:
        for call in ("ExecuteSoftwareTrigger", "StopGrabbing"):
            patch.setattr(vendor.pylon.InstantCamera, call, fail)
        with pytest.raises(facesheet.DeviceError, match=r"removed\. Check its cable") as kept:
            camera.grab()
    assert vendor.cameras[-1]() is None, kept
    with opened(basler, **keys) as camera:
        np.testing.assert_array_equal(camera.grab(), NOISE[0])


def test_an_unreadable_file_is_named(film):
    keys = film()
    (keys["files"] / "broken.png").write_text("no picture")
    with pytest.raises(facesheet.DeviceError, match=r"broken\.png"):
        build(basler, **keys).open()


def test_files_of_two_sizes_are_refused(film):
    with opened(basler, **film(NOISE[0], NOISE[0, :9])) as camera:
        camera.grab()
        with pytest.raises(facesheet.DeviceError, match="one size"):
            camera.grab()


def test_a_wrong_serial_lists_those_attached():
    with pytest.raises(facesheet.DeviceError, match=r"'7' is not on .* '0815-0000', '0815-0001'"):
        build(basler, **{**EMULATED, "serial": "7"}).open()


def test_two_cameras_outlive_each_other_and_reopen_in_a_thread(film):
    keys = film(NOISE[0])
    first = build(basler, **keys)
    first.open()
    with opened(basler, **{**keys, "serial": "0815-0001"}, size_px=(4, 4)) as second:
        first.close()
        first.close()
        np.testing.assert_array_equal(second.grab(), NOISE[0, :4, :4])
    with ThreadPoolExecutor(1) as pool:
        pool.submit(first.open).result()
    np.testing.assert_array_equal(first.grab(), NOISE[0])
    first.close()
    with pytest.raises(facesheet.DeviceError, match="not open"):
        first.grab()
