"""The driver's tests mean something only if the fake is as strict as it claims."""

from contextlib import contextmanager

import numpy as np
import pytest

from support.fake_pyspin import FakeCamera, FakeSdk


class Rig:
    def __init__(self, **options):
        self.device = FakeCamera("1", **options)
        self.sdk = FakeSdk(self.device)
        self.spin = self.sdk.module
        self.system = self.spin.System.GetInstance()
        self.cameras = self.system.GetCameras()
        self.cam = self.cameras.GetByIndex(0)
        self.cam.Init()

    def choose(self, **entries):
        for name, entry in entries.items():
            getattr(self.cam, name).SetValue(getattr(self.spin, f"{name}_{entry}"))

    def stream(self, depth="Bit12", gamma=False):
        self.cam.GammaEnable.SetValue(gamma)
        self.cam.BlackLevelClampingEnable.SetValue(False)
        self.cam.LUTEnable.SetValue(False)
        self.choose(PixelFormat="Mono16", AdcBitDepth=depth, TriggerSelector="FrameStart")
        self.choose(TriggerSource="Software", TriggerMode="On")
        self.cam.BeginAcquisition()
        self.cam.TriggerSoftware.Execute()  # the first is ignored
        return self

    def image(self):
        self.cam.TriggerSoftware.Execute()
        return self.cam.GetNextImage(100)

    @contextmanager
    def refuses(self, code):
        with pytest.raises(self.spin.SpinnakerException, match=rf"^Spinnaker: .*\[{code}\]$"):
            yield


@pytest.fixture
def rig():
    return Rig()


def test_only_known_names_exist_and_serials_are_strings(rig):
    for owner, name in [
        (rig.spin, "Camera"),
        (rig.cam, "GammaEnabled"),
        (rig.cam.TLStream, "Width"),
    ]:
        assert not hasattr(owner, name)
    with pytest.raises(TypeError):
        rig.cameras.GetBySerial(1)
    assert rig.cameras.GetBySerial("1").IsValid()
    assert not rig.cameras.GetBySerial("2").IsValid()
    rig.sdk.absent_serial_raises = True
    with pytest.raises(rig.spin.SpinnakerException):
        rig.cameras.GetBySerial("2")


def test_only_transport_nodes_work_without_init(rig):
    rig.cam.DeInit()
    assert rig.cam.TLDevice.DeviceSerialNumber.GetValue() == "1"
    assert rig.cam.TLStream.StreamBufferCountManual.GetValue() == 10
    for call in (rig.cam.Width.GetValue, rig.cam.BeginAcquisition):
        with rig.refuses(-1002):
            call()


def test_it_starts_hostile_and_remembers():
    rig = Rig(left_triggered=True, left_cropped=True)
    hostile = {
        "LUTEnable": True,
        "ExposureMode": "TriggerWidth",
        "ExposureAuto": "Continuous",
        "GainAuto": "Continuous",
        "GammaEnable": True,
        "PixelFormat": "Mono8",
        "AdcBitDepth": "Bit10",
        "StreamBufferHandlingMode": "OldestFirst",
        "TriggerMode": "On",
        "OffsetX": 16,
    }
    assert hostile.items() <= rig.device.values.items()
    rig.choose(GainAuto="Off")
    rig.cam.DeInit()
    rig.cam.Init()
    assert rig.cam.GainAuto.GetValue() == rig.spin.GainAuto_Off


def test_locked_nodes_refuse(rig):
    with rig.refuses(-2006):
        rig.cam.TriggerSoftware.Execute()
    rig.stream()
    numbers = {"ExposureTime": 100.0, "Gain": 1.0, "Gamma": 1.0, "Width": 16, "Height": 16}
    for name, value in numbers.items():
        with rig.refuses(-2006):
            getattr(rig.cam, name).SetValue(value)
    for name in ("TriggerSource", "PixelFormat", "AdcBitDepth", "AcquisitionMode"):
        with rig.refuses(-2006):
            rig.choose(**{name: rig.device.values[name]})


def test_values_keep_to_their_range_increment_and_type(rig):
    rig.choose(ExposureAuto="Off", ExposureMode="Timed")
    rig.cam.Width.SetValue(32)
    wrong = [("Width", 72), ("Width", 36), ("Height", 7), ("OffsetX", 4), ("OffsetX", 40)]
    for name, value in [*wrong, ("ExposureTime", 1.0), ("GainAuto", 0)]:
        with rig.refuses(-2002):
            getattr(rig.cam, name).SetValue(value)
    for value in (32.0, np.int64(32)):
        with pytest.raises(TypeError):
            rig.cam.Width.SetValue(value)
    rig.cam.ExposureTime.SetValue(700.0)
    assert rig.cam.ExposureTime.GetValue() == 698


def test_fetching_needs_a_stream_a_frame_a_buffer_and_a_timeout(rig):
    with rig.refuses(-1010):
        rig.cam.GetNextImage(100)
    rig.stream()
    with rig.refuses(-1011):
        rig.cam.GetNextImage(100)
    for _ in range(10):
        rig.image()
    with rig.refuses(-1011):
        rig.image()
    with pytest.raises(AssertionError, match="timeout"):
        rig.cam.GetNextImage()


def test_a_trigger_makes_one_frame_of_the_scene_at_that_time():
    light = np.full((48, 64), 160)
    rig = Rig(scene=lambda: light).stream()
    rig.cam.TriggerSoftware.Execute()
    light *= 2
    first = rig.cam.GetNextImage(100)
    assert (first.GetNDArray() == 160).all()
    with rig.refuses(-1011):
        rig.cam.GetNextImage(0)
    assert rig.image().GetFrameID() > first.GetFrameID()


def test_free_running_queues_old_frames():
    light = np.zeros((48, 64))
    rig = Rig(scene=lambda: light)
    rig.cam.BeginAcquisition()
    light += 30_000
    assert not rig.cam.GetNextImage(100).GetNDArray().any()


def test_a_released_image_is_gone(rig):
    image = rig.stream().image()
    view = image.GetNDArray()
    copy = view.copy()
    with pytest.raises(AssertionError, match="held"):
        rig.cam.EndAcquisition()
    image.Release()
    assert (view != copy).all()
    for call in (image.GetNDArray, image.Release):
        with pytest.raises(AssertionError, match="released"):
            call()
    assert len(rig.sdk.violations) == 3


@pytest.mark.parametrize(("depth", "step", "top"), [("Bit12", 16, 65520), ("Bit10", 64, 65472)])
def test_counts_are_left_justified_and_gamma_bends_them(depth, step, top):
    ramp = np.linspace(0, 70_000, 48 * 64).reshape(48, 64)
    counts = Rig(scene=lambda: ramp).stream(depth).image().GetNDArray()
    assert (counts.dtype, counts.max(), np.gcd.reduce(counts.ravel())) == (np.uint16, top, step)
    assert np.abs(counts - np.minimum(ramp, top)).max() < step
    bent = Rig(scene=lambda: ramp).stream(depth, gamma=True).image().GetNDArray()
    assert np.abs(bent - np.minimum(ramp, top))[20].min() > 1000


def test_what_is_left_on_spoils_frames_and_caps_the_exposure(rig):
    rig.choose(ExposureAuto="Off", ExposureMode="Timed")
    with rig.refuses(-2002):
        rig.cam.ExposureTime.SetValue(1e5)
    rig.device.scene = lambda: 16 * np.arange(48 * 64).reshape(48, 64)
    rig.stream().cam.BlackLevelClampingEnable.SetValue(True)
    assert rig.image().GetNDArray()[0, 0] != rig.image().GetNDArray()[0, 0]
    rig.cam.LUTEnable.SetValue(True)
    assert np.gcd.reduce(rig.image().GetNDArray().ravel()) == 2 ** (16 - 9)
    rig.device.other_trigger = "On"
    with rig.refuses(-1011):
        rig.image()


def test_an_older_model_lacks_nodes_and_has_others_only_by_name():
    rig = Rig(older=True)
    assert not rig.spin.IsAvailable(rig.cam.AdcBitDepth)
    with rig.refuses(-2006):
        rig.cam.GammaEnable.SetValue(False)
    node = rig.cam.GetNodeMap().GetNode("GammaEnabled")
    assert rig.spin.IsWritable(rig.spin.CBooleanPtr(node))
    assert not rig.spin.IsAvailable(rig.spin.CFloatPtr(node))


def test_starting_and_stopping_keep_their_order(rig):
    with rig.refuses(-1002):
        rig.cam.EndAcquisition()
    rig.stream()
    for call in (rig.cam.DeInit, rig.cam.BeginAcquisition):
        with rig.refuses(-1004):
            call()


@pytest.mark.parametrize("last", ["list", "init", "reference"])
def test_anything_left_blocks_the_release(rig, last):
    steps = {
        "init": lambda: setattr(rig.device, "initialised", False),
        "list": rig.cameras.Clear,
        "reference": lambda: delattr(rig, "cam"),
    }
    for name in steps.keys() - {last}:
        steps[name]()
    with rig.refuses(-1004):
        rig.system.ReleaseInstance()
    steps[last]()
    rig.system.ReleaseInstance()
    rig.sdk.assert_released()


def test_faults_come_on_demand(rig):
    assert FakeSdk().module.System.GetInstance().GetCameras().GetSize() == 0
    rig.device.start_error = -1010
    with rig.refuses(-1010):
        rig.cam.BeginAcquisition()
    rig.device.start_error = None
    rig.stream().device.faults = ["incomplete", "lost"]
    image = rig.image()
    assert (image.IsIncomplete(), image.GetImageStatus()) == (True, 9)
    with rig.refuses(-1011):
        rig.image()
    rig.device.unplug()
    for call in (rig.image, image.Release, rig.cam.EndAcquisition, rig.cam.DeInit):
        with rig.refuses(-1002):
            call()
