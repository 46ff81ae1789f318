import pytest

import facesheet
from support.mirror_bench import mirror_bench
from support.serial_devices import MdtController, cut_off


def bench(device, **keys):
    return mirror_bench("mdt693b", port=device.port, timeout_s=0.3, settle_s=0, **keys)


@pytest.mark.parametrize("trickles", [False, True])
@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize("firmware", ["new", "compatible", "old", "1.05"])
def test_every_dialect_is_understood_at_the_first_asking(firmware, echo, trickles):
    with MdtController(firmware, echo) as device:
        device.trickles = trickles
        with bench(device) as made:
            made.apply([0.25, 1.0])
            assert device.volts == [37.5, 150, 0]
            assert made.mirror.spec.identity == "140421130607"
            with pytest.raises(facesheet.DeviceError, match=r"refused 'xvoltage=150\.000'"):  # noqa: PT012
                device.limit_v = 100
                made.apply([1.0, 0.0])
    assert device.heard.count("") == 1
    assert device.heard[-4:] == [f"{c}voltage={v:.3f}" for v in (75, 0) for c in "xy"]


@pytest.mark.parametrize(("says", "limit_v"), [(0, 75), (1, 100), (2, 150), (75, 75), (100, 100)])
def test_the_switch_is_read_as_volts_or_as_its_position(says, limit_v):
    with MdtController(limit_v=limit_v, says_limit=says) as device, bench(device) as made:
        made.apply([0.5, 1.0])
        assert device.volts == [limit_v / 2, limit_v, 0]


@pytest.mark.parametrize(("max_v", "top"), [(60, 60), (150, 100)])
def test_the_lower_of_the_piezos_rating_and_the_switch_counts(max_v, top):
    with MdtController(limit_v=100) as device, bench(device, max_v=max_v) as made:
        made.apply([0.5, 1.0])
        assert device.volts == [top / 2, top, 0]
        assert f"0 to {top} V on channel x" in made.mirror.notes[0]


def test_a_channels_own_limits_count_where_the_firmware_has_them():
    with MdtController() as device:
        device.values |= {"xmin": 10, "ymax": 80}
        del device.values["zmin"], device.values["zmax"]
        with bench(device, channels="xyz") as made:
            made.apply([0.0, 1.0, 1.0])
            assert device.volts == [10, 80, 150]


def test_a_limit_with_no_mark_at_its_end_is_not_believed_when_cut_short():
    with MdtController("1.05") as device:
        device.values["xmax"] = 100.5
        device.mishaps.extend([bytes] * 4 + [cut_off])
        with bench(device) as made:
            made.apply([1.0, 1.0])
            assert device.volts == [100.5, 150, 0]
    assert device.heard.count("xmax?") == 3


@pytest.mark.parametrize(
    ("values", "words"), [({"vlimit": 15}, "no MDT693B"), ({"ymax": 0}, "ymax")]
)
def test_limits_that_make_no_sense_stop_it_before_any_voltage(values, words):
    with MdtController() as device:
        device.values |= values
        with pytest.raises(facesheet.DeviceError, match=words):
            bench(device).open()
        assert not device.is_held
    assert not [line for line in device.heard if "=" in line]


def test_one_channels_fault_does_not_leave_the_other_charged():
    with MdtController() as device:
        made = bench(device).open()
        made.apply([0.5, 0.5])
        del device.values["xvoltage"]
        with pytest.raises(facesheet.DeviceError, match="refused"):
            made.close()
        assert device.values["yvoltage"] == 0
