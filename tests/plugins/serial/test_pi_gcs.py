import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import facesheet
from support.mirror_bench import empty_profile, mirror_bench
from support.serial_devices import OverTcp, PiController, garble


class PiOverTcp(OverTcp, PiController):
    pass


@pytest.fixture
def device():
    with PiController() as controller:
        yield controller
    assert controller.harm == []


def bench(device, **keys):
    return mirror_bench("pi-gcs", **{"port": device.port, "timeout_s": 0.2, **keys})


def orders(device):
    return [line for line in device.heard if line and "?" not in line]


def is_off(device):
    return not any(device.servo.values()) and device.volts["1"] == device.volts["2"] == 0


def test_it_starts_and_stops_in_the_safe_order(device):
    with bench(device) as made:
        made.apply([0.25, 0.85])
        assert (device.position["1"], device.position["2"]) == (500, 1700)
        assert made.mirror.spec.identity == "119029437"
    said = orders(device)
    assert said[:4] == ["SVA 3 100", "SVO 1 1", "SVO 2 1", "MOV 1 500.0 2 1700.0"]
    assert said[-5:] == ["SVO 1 0", "SVO 2 0", "SVA 1 0", "SVA 2 0", "SVA 3 0"]
    ramp = [float(line.split()[-1]) for line in said[3:-5]]
    assert ramp[-1] == 1000
    assert np.abs(np.diff(ramp)).max() <= 200


def test_a_rest_off_centre_is_left_by_way_of_the_centre(device):
    keys = {"mirror.use": "pi-gcs", "mirror.port": device.port, "drive.rest": 0.9}
    facesheet.Bench(empty_profile(), keys).open().close()
    assert orders(device)[3] == "MOV 1 1800.0 2 1800.0"
    assert device.tilt == [0.5, 0.5]


def test_keep_leaves_it_on_and_the_next_run_takes_over(device):
    with bench(device, keep=True) as made:
        made.apply([0.25, 0.75])
    assert device.tilt == [0.25, 0.75]
    assert device.servo["1"]
    bench(device).open().close()
    assert orders(device).count("SVA 3 100") == 1
    assert is_off(device)


def test_without_the_supply_axis_3_is_left_alone(device):
    device.volts["3"] = 100
    bench(device, supply=False).open().close()
    assert not [line for line in device.heard if line.split()[1:2] == ["3"]]


def test_an_e518_goes_online_and_has_letters_for_axes():
    with PiController("E-518.I3", travel=(-1.0, 1.0)) as device, bench(device) as made:
        made.apply([0.0, 0.75])
        assert device.position == {"A": -1.0, "B": 0.5, "C": -1.0}
    assert not [line for line in device.heard if " C" in line]


def test_the_supply_is_never_taken_for_a_tilt_axis():
    with PiController(axes="134") as device:
        with pytest.raises(facesheet.DeviceError, match="first two"):
            bench(device).open()
        assert orders(device) == []


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(-(10**9), 10**9), st.integers(1, 10**9), st.sampled_from([1e3, 1e6, 1e9]))
def test_the_ends_of_any_travel_are_reached_and_not_passed(start, span, unit):
    travel = (start / unit, (start + span) / unit)
    with PiController(travel=travel) as device, bench(device, keep=True) as made:
        made.apply([0.0, 1.0])
        assert [device.position[axis] for axis in "12"] == pytest.approx(travel, abs=1e-8)


@pytest.mark.parametrize(
    ("code", "words"), [(7, "beyond the travel"), (73, "wave generator"), (555, "manual")]
)
def test_a_move_that_is_refused_in_silence_is_reported(device, code, words):
    with bench(device) as made:
        device.refusals["MOV 1 0.0 2 0.0"] = code
        with pytest.raises(facesheet.DeviceError, match=f"error {code}, .*{words}"):
            made.apply([0, 0])
    assert is_off(device)


def test_a_query_that_is_refused_in_silence_is_explained(device):
    device.refusals["TMX?"] = 23
    with pytest.raises(facesheet.DeviceError, match=r"TMX\? 1.*illegal axis"):
        bench(device).open()
    assert not device.is_held


def test_a_failed_start_is_undone(device):
    device.refusals["SVO 2 1"] = 72
    with pytest.raises(facesheet.DeviceError, match="analog input"):
        bench(device).open()
    assert is_off(device)
    assert orders(device)[-1] == "SVA 3 0"
    assert not device.is_held


def test_the_supply_comes_off_when_no_servo_obeys(device, caplog):
    device.refusals["SVO"] = 72
    with pytest.raises(facesheet.DeviceError, match="analog input"):
        bench(device).open()
    assert device.supply_ordered_v == 0
    assert "while powering down" in caplog.text


def test_no_servo_goes_on_without_the_supply(device):
    device.stuck.add(("VOL?", "3"))
    with pytest.raises(facesheet.DeviceError, match="no 100 V"):
        bench(device, timeout_s=0.1).open()
    assert "SVO 1 1" not in device.heard


@pytest.mark.parametrize("refused", ["nothing", "SVO", "VOL? 1"])
def test_a_supply_that_fails_to_rise_is_switched_off_whatever_else_fails(device, refused):
    device.stuck.add(("VOL?", "3"))
    device.refusals[refused] = 72
    with pytest.raises(facesheet.DeviceError, match="no 100 V"):
        bench(device, timeout_s=0.05).open()
    assert device.supply_ordered_v == 0


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("routing", [1.0, 0.0, 0.0], "0x09000000"),
        ("routing", [0.0, -0.5, 1.0], "0x09000000"),
        ("routing", [0.0, 0.0, 0.0], "0x09000000"),
        ("platform", "S-325.3SL", "an actuator and no supply"),
        ("refusals", {"SPA?": 54}, "unknown parameter"),
    ],
)
def test_nothing_is_ordered_unless_axis_3_is_known_to_be_the_supply(device, name, value, words):
    setattr(device, name, value)
    with pytest.raises(facesheet.DeviceError, match=f"{words}.*mirror.supply = false"):
        bench(device, timeout_s=0.05).open()
    assert orders(device) == []


@pytest.mark.parametrize("routing", [[-0.02, 0.0, 1.0], [0.08, -0.09, 0.98]])
def test_what_strays_from_the_supply_is_not_taken_for_a_charge(device, routing):
    device.routing = routing
    bench(device).open().close()
    assert device.supply_ordered_v == 0


def test_a_controller_that_does_not_name_its_platform_opens(device):
    device.refusals["CST?"] = 2
    bench(device).open().close()
    assert device.heard.count("CST? 1") == 1


def test_it_works_over_tcp_and_a_lost_connection_is_a_fault():
    with PiOverTcp() as device:
        with bench(device) as made:
            device.mishaps.append(garble)
            made.apply([0.25, 0.85])
            assert device.tilt == [0.25, 0.85]
        assert is_off(device)
        assert device.harm == []
        made.open()
    with pytest.raises(facesheet.DeviceError, match="lost the device on socket://"):
        made.close()
    with pytest.raises(facesheet.DeviceError, match=r"cannot open socket://.*its network"):
        made.open()


@pytest.mark.parametrize("port", ["socket://127.0.0.1", "socket://:5", "tcp://127.0.0.1:50000"])
def test_an_address_of_another_form_is_bad_input(port):
    with pytest.raises(facesheet.InputError, match="socket://HOST:50000"):
        mirror_bench("pi-gcs", port=port)


def test_the_supply_stays_on_under_an_axis_that_does_not_discharge(device):
    device.stuck.add(("VOL?", "2"))
    with pytest.raises(facesheet.DeviceError, match="supply is left on"):
        bench(device, timeout_s=0.1).open().close()
    assert "SVA 3 0" not in device.heard


def test_a_move_that_never_ends_is_reported_and_the_power_still_comes_off(device):
    made = bench(device, timeout_s=0.1).open()
    device.stuck.add(("ONT?", "2"))
    with pytest.raises(facesheet.DeviceError, match="not on target"):
        made.close()
    assert is_off(device)


@pytest.mark.parametrize("echo", [" 0x{:x}", " 0X{:08X}", " {:d}", ""])
def test_the_supply_is_checked_however_the_controller_words_its_replies(device, echo):
    plain = device._query

    def query(name, axis=None, parameter=None):
        if name == "CST?":
            return " \n".join(f"{each}={device.platform}" for each in "123")
        reply = plain(name, axis, parameter)
        return (
            reply.replace(f" {parameter}", echo.format(int(parameter, 16))) if parameter else reply
        )

    device._query = query
    bench(device).open().close()
    device.platform = "S-325.3SL"
    with pytest.raises(facesheet.DeviceError, match="no supply"):
        bench(device).open()
