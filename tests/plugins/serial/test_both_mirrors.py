import numpy as np
import pytest

import facesheet
import facesheet.testing
from support.mirror_bench import MALFORMED, mirror_bench, watching
from support.serial_devices import MdtController, PiController, cut_off, delay, garble, withhold

TIMEOUT_S = 0.2


@pytest.fixture(params=["pi-gcs", "mdt693b"])
def use(request):
    return request.param


@pytest.fixture
def device(use):
    with PiController() if use == "pi-gcs" else MdtController(limit_v=75) as controller:
        yield controller


@pytest.fixture
def bench(use, device):
    return mirror_bench(use, port=device.port, timeout_s=TIMEOUT_S, settle_s=0)


@pytest.mark.parametrize("check", facesheet.testing.checks("mirror"))
def test_conformance(check, use, device):
    check(use, {"port": device.port, "settle_s": 0}, read=lambda: device.tilt)


def test_the_axes_are_no_neighbours(bench):
    assert bench.limits.layout.count == 2
    assert bench.limits.layout.neighbours.size == 0


def test_the_driver_itself_keeps_a_malformed_command_off_the_line(bench, device):
    with bench:
        before = len(device.heard)
        for flawed in MALFORMED.values():
            with pytest.raises(facesheet.InputError, match="2 finite values"):
                bench.mirror.apply(flawed(2))
        assert len(device.heard) == before


@pytest.mark.parametrize("mishap", [withhold, cut_off, garble, delay(1.8 * TIMEOUT_S)])
def test_a_passing_mishap_costs_a_retry_while_opening_or_moving(bench, device, mishap):
    device.mishaps.extend([bytes, mishap])
    with bench:
        device.mishaps.append(mishap)
        bench.apply([0.2, 0.8])
        assert device.tilt == pytest.approx([0.2, 0.8])
        assert not device.mishaps


def test_a_late_reply_is_not_taken_for_the_answer_to_the_next_request():
    with PiController() as device, mirror_bench("pi-gcs", port=device.port, timeout_s=0.2) as bench:
        device.mishaps.extend([delay(0.4), delay(0.1), delay(0.1)])
        bench.apply([0.2, 0.8])
        device.refusals["MOV 1 0.0 2 0.0"] = 7
        with pytest.raises(facesheet.DeviceError, match="error 7"):
            bench.apply([0, 0])


@pytest.mark.parametrize("mishap", [withhold, cut_off, garble])
def test_a_lasting_mishap_while_opening_names_the_port_and_frees_it(bench, device, mishap):
    device.always = mishap
    with pytest.raises(facesheet.DeviceError, match=f"{device.port}.*mirror.timeout_s"):
        bench.open()
    assert len(device.heard) <= 10
    assert not device.is_held
    device.always = None
    with bench:
        assert device.is_held


def test_a_device_that_listens_but_no_longer_answers_is_still_told_to_power_down(bench, device):
    bench.open()
    device.always = withhold
    with pytest.raises(facesheet.DeviceError, match="gave no reply"):
        bench.close()
    assert {"SVO 2 0", "SVA 2 0", "yvoltage=0.000"} & set(device.heard)
    assert "SVA 3 0" not in device.heard


def test_an_unplugged_cable_is_a_fault_of_the_device(bench, device):
    bench.open()
    device.unplug()
    with pytest.raises(facesheet.DeviceError, match="lost the device"):
        bench.close()


def test_a_port_that_is_absent_or_held_is_named(use, bench, device):
    with bench:
        for port in ("absent", device.port):
            with pytest.raises(facesheet.DeviceError, match=f"cannot open {port}.*mirror.port"):
                mirror_bench(use, port=port).open()
        bench.apply([0.2, 0.8])


def test_the_bundled_profile_closes_the_loop_on_tip_and_tilt(use, device):
    y, x = (np.indices((32, 32)) - 15.5) / 16

    def surface():
        """A mount turned by 37°, with a soft response and an offset."""
        a, b = np.tanh(2 * np.array(device.tilt) - 1)
        return 3.0 + (0.8 * a + 0.6 * b + 0.1) * x + (0.8 * b - 0.6 * a) * y

    overrides = {
        "mirror.port": device.port,
        "mirror.settle_s": 0,
        "sensor.use": "watching",
        "window.size": 32,
        "run.iterations": 10,
    }
    profile = {"pi-gcs": "pi-s330"}.get(use, use)
    plugins = [watching(surface, (32, 32), sees_piston=False)]
    with facesheet.Bench(profile, overrides, plugins=plugins) as bench:
        assert bench.run().rms_nm < 1.5
        tilts = surface()[0, 1] - surface()[0, 0], surface()[1, 0] - surface()[0, 0]
    # Noll's tip is 2x on the unit disc.
    assert 16 * np.array(tilts) == pytest.approx([0.2, -0.1], abs=0.003)
