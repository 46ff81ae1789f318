import logging
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import facesheet
import facesheet_blackfly as blackfly
from support import fake_pyspin
from support.cameras import build, opened

pytestmark = pytest.mark.usefixtures("sdk")

CLOSING = ["EndAcquisition", "TriggerMode.SetValue", "DeInit", "Clear", "ReleaseInstance"]


def test_closing_releases_everything_in_order_and_can_be_repeated(sdk, device, caplog):
    camera = build(blackfly, serial="1")
    for _ in range(2):
        camera.open()
        camera.grab()
        camera.close()
        camera.close()
        assert sdk.calls[-5:] == CLOSING
        assert device.values["TriggerMode"] == "Off"
        sdk.assert_released()
    assert not caplog.records
    with pytest.raises(facesheet.DeviceError, match="not open"):
        camera.grab()


def test_a_wrong_serial_lists_those_attached(sdk):
    sdk.cameras.append(fake_pyspin.FakeCamera("2"))
    with pytest.raises(facesheet.DeviceError, match=r"'3' is not attached.*'1', '2'"):
        build(blackfly, serial="3").open()
    assert "Init" not in sdk.calls


def test_no_cameras(sdk):
    sdk.cameras.clear()
    with pytest.raises(facesheet.DeviceError, match=r"no cameras.*flirimaging"):
        build(blackfly, serial="1").open()


def test_two_cameras_share_the_system_and_outlive_each_other(sdk):
    sdk.cameras.append(fake_pyspin.FakeCamera("2", shape=(10, 16)))
    first = build(blackfly, serial="1")
    first.open()
    with opened(blackfly, serial="2") as second:
        assert first.grab().shape == (48, 64)
        first.close()
        assert second.grab().shape == (10, 16)
    assert sdk.calls.count("GetInstance") == sdk.calls.count("ReleaseInstance") == 1


def test_opening_a_camera_twice_leaves_the_first_user_alone():
    with opened(blackfly, serial="1") as camera:
        with pytest.raises(facesheet.DeviceError, match="open already"):
            build(blackfly, serial="1").open()
        assert camera.grab().any()


def test_a_worker_thread_can_use_it():
    def work():
        with opened(blackfly, serial="1") as camera:
            return camera.grab()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(work).result().any()


def test_incomplete_frames_and_timeouts_cost_one_frame_each(device):
    with opened(blackfly, serial="1") as camera:
        device.faults = ["incomplete"] * 12 + ["lost"]
        for message in ["status 9"] * 12 + ["no frame within"]:
            with pytest.raises(facesheet.FrameError, match=message):
                camera.grab()
        assert camera.grab().all()


def test_a_timeout_does_not_leave_the_camera_streaming(sdk, device):
    with opened(blackfly, serial="1") as camera:
        device.faults = ["lost"]
        with pytest.raises(facesheet.FrameError) as kept:
            camera.grab()
    sdk.assert_released()
    assert "SpinView" in str(kept.value)


def test_triggers_lost_at_the_start_are_retried_a_bounded_number_of_times(device):
    device.faults = ["lost"] * 2
    with opened(blackfly, serial="1") as camera:
        assert camera.grab().any()
    device.faults, device.triggers = ["lost"] * 100, 0
    with pytest.raises(facesheet.DeviceError, match=r"5 tries.*SpinView"):
        build(blackfly, serial="1").open()
    assert device.triggers == 5


def test_a_start_refused_for_usb_memory_names_the_cure(sdk, device):
    device.start_error = -1010
    camera = build(blackfly, serial="1")
    with pytest.raises(facesheet.DeviceError, match=r"-1010.*usbfs_memory_mb=1000"):
        camera.open()
    sdk.assert_released()
    device.start_error = None
    camera.open()
    camera.close()


@pytest.mark.parametrize(("limit", "warns"), [("16", True), ("1000", False), ("0", False)])
def test_a_low_usb_memory_limit_is_reported_and_left_alone(sdk, usbfs_limit, caplog, limit, warns):
    usbfs_limit.write_text(f"{limit}\n")
    sdk.cameras.append(fake_pyspin.FakeCamera("2", shape=(1500, 1504)))
    with opened(blackfly, serial="2"):
        assert ("usbfs_memory_mb" in caplog.text) == warns
    assert usbfs_limit.read_text() == f"{limit}\n"


def test_a_camera_that_vanishes_is_a_lasting_fault_and_opens_again_later(sdk, device):
    with opened(blackfly, serial="1") as camera:
        device.unplug()
        with pytest.raises(facesheet.DeviceError, match=r"'1'.*-1002.*cable") as kept:
            camera.grab()
    assert sdk.calls[-3:] == CLOSING[-3:]
    assert not sdk.pointers, kept
    device.plug_in()
    with opened(blackfly, serial="1") as camera:
        assert camera.grab().any()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"PixelFormat": "Mono8"}, "sent uint8"), ({"TriggerMode": "Off"}, "without a trigger")],
)
def test_settings_changed_behind_our_back_give_no_frame(device, change, message):
    with opened(blackfly, serial="1") as camera:
        device.values.update(change)
        device.run_freely()
        with pytest.raises(facesheet.DeviceError, match=message):
            camera.grab()


def test_a_reference_held_by_the_user_costs_a_warning_and_not_the_run(sdk, caplog):
    with opened(blackfly, serial="1"):
        theirs = next(iter(sdk.pointers))
    assert "-1004" in caplog.text
    del theirs
    with opened(blackfly, serial="1") as camera:
        assert camera.grab().any()


@pytest.mark.parametrize("kind", ["vendor", "bug", "ctrl-c", "signal"])
def test_no_fault_at_any_call_keeps_the_camera_alive(sdk, caplog, kind):
    caplog.set_level(logging.DEBUG)
    make, expected = {
        "vendor": (lambda: sdk.module.SpinnakerException("Spinnaker: [-1001]"), "DeviceError"),
        "bug": (lambda: AttributeError("x", obj=list(sdk.pointers)), "DeviceError"),
        "ctrl-c": (KeyboardInterrupt, "KeyboardInterrupt"),
        "signal": (lambda: facesheet.Interrupted(signal.SIGTERM), "Interrupted"),
    }[kind]
    with opened(blackfly, serial="1") as camera:
        camera.grab()
        calls = list(sdk.calls)
    kept = []
    for index, call in enumerate(calls):
        if call == "Release":  # an image that cannot be released is beyond any driver
            continue

        def before_call(name, index=index):
            if len(sdk.calls) == index + 1:
                raise make()

        sdk.calls.clear()
        sdk.before_call = before_call
        with (
            pytest.raises((facesheet.DeviceError, KeyboardInterrupt)) as caught,
            opened(blackfly, serial="1") as camera,
        ):
            camera.grab()
        kept.append(caught.value)
        sdk.assert_released()
    assert len(kept) > 40
    assert {type(error).__name__ for error in kept} == {expected}


def test_ctrl_c_while_closing_still_closes(sdk):
    def before_call(name):
        if name == "TriggerMode.SetValue":
            raise KeyboardInterrupt

    camera = build(blackfly, serial="1")
    camera.open()
    sdk.before_call = before_call
    with pytest.raises(KeyboardInterrupt):
        camera.close()
    assert sdk.calls[-5:] == CLOSING
