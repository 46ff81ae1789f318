import shutil
import threading

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import facesheet
import facesheet.testing
from support import real_file
from support.bmc_library import NO_HW, OUT_OF_LUT_RANGE, SERIAL, TIMEOUT, USB_WRITE, BmcLibrary
from support.mirror_bench import MALFORMED, bumps, empty_profile, mirror_bench, watching

RAMP = np.linspace(0.1, 0.9, 140)


@pytest.fixture
def library():
    return BmcLibrary()


def bench(library, **keys):
    return mirror_bench("bmc", **{"serial": SERIAL, "library": str(library.path), **keys})


def closed_loop(library, surface, shape):
    """The tuned loop through this driver, with a sensor that sees `surface(command)`."""
    np.save("target.npy", np.zeros((16, 16)))
    overrides = {
        **library.overrides,
        "mirror.settle_s": 0,
        "sensor.use": "watching",
        "window.size": 16,
        "basis.modes": 16,
        "target.file": "target.npy",
        "run.iterations": 6,
    }
    sensor = watching(lambda: surface(library.last_command), shape)
    return facesheet.Bench("tuned-256", overrides, plugins=[sensor])


def pulled(command):
    return -bumps(facesheet.Layout.grid(12, corners=False).positions, 16) @ command**2


@pytest.mark.parametrize("check", facesheet.testing.checks("mirror"))
def test_conformance(check, library):
    keys = {"serial": SERIAL, "library": str(library.path)}
    check("bmc", keys, read=lambda: library.last_command)


def test_calls_come_in_the_vendors_order_and_no_shape_outlives_the_run(library):
    made = bench(library)
    assert library.calls == []
    with made:
        made.apply(RAMP)
        assert library.holds(RAMP)
    assert " ".join(library.names) == (
        "BMCOpen BMCLoadMap BMCSetArray BMCSetArray BMCClearArray BMCClose"
    )
    assert not any(call.code for call in library.calls)
    assert not library.last_command.any()


def test_keep_leaves_the_shape_on_and_a_later_bench_takes_the_mirror_over(library, caplog):
    kept = bench(library, keep=True)
    for command in (RAMP, RAMP / 2):
        with kept:
            kept.apply(command)
        assert library.holds(command)
    assert "does not say whether the shape outlives this process" in caplog.text
    with pytest.raises(facesheet.DeviceError, match="not open"):
        kept.mirror.apply(RAMP)
    with bench(library):
        assert library.holds(RAMP / 2)
        with pytest.raises(facesheet.DeviceError, match="ALREADY_OPEN"):
            bench(library).open()
    assert library.holds(0)
    assert not library.is_open


def test_a_kept_bench_that_ends_badly_the_next_time_is_closed(library):
    kept = bench(library, keep=True)
    kept.open().close()
    with pytest.raises(facesheet.InputError), kept:
        kept.apply([2])
    assert not library.is_open


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(["<f8", ">f8", "<f4"]), arrays(float, 280, elements=st.floats(0, 1)))
def test_any_type_and_stride_arrives_exactly(library, dtype, values):
    command = values.astype(dtype)[::-2]
    with bench(library, settle_s=0) as made:
        made.mirror.apply(command)
        np.testing.assert_array_equal(library.commands[-1], command)


@pytest.mark.parametrize("flaw", MALFORMED)
def test_the_driver_itself_keeps_a_malformed_command_from_the_library(library, flaw):
    with bench(library) as made:
        with pytest.raises(facesheet.InputError, match="140 finite values"):
            made.mirror.apply(MALFORMED[flaw](140))
        assert library.commands == []


def test_a_closed_mirror_takes_no_command(library):
    with bench(library) as made:
        pass
    before = library.names
    with pytest.raises(facesheet.DeviceError, match="not open"):
        made.mirror.apply(RAMP)
    assert library.names == before


def test_the_multi_is_numbered_row_by_row_without_corners(library):
    spec = bench(library).mirror.spec
    places = spec.layout.positions[[0, 9, 10, 63, 64, 75, 76, 139]].tolist()
    assert places == [[0, 1], [0, 10], [1, 0], [5, 5], [5, 6], [6, 5], [6, 6], [11, 10]]
    assert (spec.exponent, spec.identity) == (1.742, SERIAL)


def test_the_kilo_952_is_that_of_a_real_installation(library):
    from astropy.io import fits

    mask = fits.getdata(real_file("bmc", "catkit", "kiloCdm_2Dmask.fits"))
    np.testing.assert_array_equal(bench(library, actuators=952).mirror.spec.layout.mask, mask)


@pytest.mark.parametrize("count", [137, 648, 952, 1020])
def test_every_model_gets_all_its_values(library, count):
    library.set(actuators=count)
    with bench(library, actuators=count) as made:
        sent = made.apply(np.linspace(0, 1, count))
        assert library.holds(sent)


@pytest.mark.parametrize(("count", "width"), [(137, 13), (648, 28)])
def test_the_round_mirrors_are_discs(library, count, width):
    radius = np.hypot(*np.indices((width, width)) - (width - 1) / 2)
    mask = bench(library, actuators=count).mirror.spec.layout.mask
    assert mask.sum() == count
    assert radius[mask].max() < radius[~mask].min()


@pytest.mark.parametrize(
    ("count", "channels", "keys"),
    [
        (137, 140, {}),
        (140, 160, {}),
        (648, 1024, {}),
        (952, 1024, {}),
        (952, 2048, {"first_channel": 1024}),
        (140, 1024, {"first_channel": 0}),
    ],
)
def test_spare_channels_get_zero(library, count, channels, keys):
    library.set(actuators=channels)
    first = keys.get("first_channel", 0)
    with bench(library, actuators=count, **keys) as made:
        sent = made.apply(np.linspace(0.1, 1, count))
        assert library.holds(np.pad(sent, (first, channels - first - count)))
        assert f"of {channels}" in made.mirror.notes[0]


@pytest.mark.parametrize(
    ("channels", "keys"),
    [
        (2048, {}),
        (137, {}),
        (952, {"actuators": 648}),
        (1024, {"actuators": 952, "first_channel": 1024}),
    ],
)
def test_a_count_that_suggests_another_mirror_is_refused_before_any_command(
    library, channels, keys
):
    library.set(actuators=channels)
    with pytest.raises(facesheet.DeviceError, match=rf"{channels} channels.*mirror.actuators is"):
        bench(library, **keys).open()
    assert library.names == ["BMCOpen", "BMCClose"]


@pytest.mark.parametrize("call", ["BMCOpen", "BMCLoadMap"])
def test_a_failed_opening_holds_nothing_and_can_be_repeated(library, call):
    library.fail(call, NO_HW, times=1)
    made = bench(library)
    with pytest.raises(facesheet.DeviceError, match=f"{call} failed.*ERR_NO_HW.*plugged in"):
        made.open()
    assert not library.is_open
    with made:
        assert library.is_open


def test_every_code_becomes_a_message_with_the_serial_and_a_cure(library):
    names = {1: "UNKNOWN", 10: "OPENFILE", 18: "X64_ONLY", 30: "DRIVER_ALREADY", 35: "USB_OTHER"}
    with bench(library) as made:
        for code in [*range(1, 36), 77]:
            library.fail("BMCSetArray", code, times=1)
            with pytest.raises(facesheet.DeviceError, match=rf"{SERIAL}: code {code}\b") as caught:
                made.apply(RAMP)
            reason, cure = str(caught.value).rsplit(". ", 1)
            assert len(cure.split()) > 4
            assert (f"ERR_{names.get(code, '')}" in reason) == (code != 77)
            assert ("own words" in reason) == (code != 77)


def test_after_a_timeout_that_stalls_the_link_the_voltages_still_come_off(library):
    library.set(timeouts_stall=True)
    library.fail("BMCSetArray", TIMEOUT, after=1, times=1)
    with bench(library) as made:
        made.apply(RAMP)
        with pytest.raises(facesheet.DeviceError, match="ERR_TIMEOUT"):
            made.apply(RAMP)
        with pytest.raises(facesheet.DeviceError, match=r"BMCSetArray.*ERR_TIMEOUT"):
            made.close()
    assert not library.last_command.any()
    assert not library.is_open


def test_a_link_that_stays_down_is_made_anew_only_once(library):
    for call in ("BMCSetArray", "BMCClearArray"):
        library.fail(call, USB_WRITE)
    with pytest.raises(facesheet.DeviceError, match="BMCSetArray"):
        bench(library).open().close()
    assert library.names.count("BMCOpen") == 2
    assert not library.is_open


def test_a_shape_in_range_that_the_sdk_refuses_is_reported_and_the_mirror_stays_usable(library):
    library.fail("BMCSetArray", OUT_OF_LUT_RANGE, times=1)
    with bench(library) as made:
        with pytest.raises(facesheet.DeviceError, match="gentler shape"):
            made.apply(RAMP)
        made.apply(RAMP / 2)
        assert library.holds(RAMP / 2)


def test_a_mirror_that_awaits_a_trigger_is_noticed(library):
    with closed_loop(library, pulled, (16, 16)) as made:
        made.apply(RAMP)
        library.set(awaits_trigger=True)
        with pytest.raises(facesheet.DeviceError, match="did not respond"):
            made.run()


@pytest.mark.parametrize("mount", [np.asarray, np.fliplr, np.transpose, np.negative])
def test_the_loop_closes_however_it_is_mounted_on_a_frame_that_is_not_square(library, mount):
    def surface(command):
        return np.pad(mount(pulled(command)), [(0, 0), (3, 3)])

    made = closed_loop(library, surface, (16, 22))
    with made:
        made.set_target(mount(pulled(np.linspace(0.3, 0.7, 140))))
        assert made.run().rms_nm < 3


def test_resting_at_zero_without_a_flat_draws_no_complaint(library, caplog):
    with bench(library) as made:
        made.apply(np.zeros(140))
    assert [record for record in caplog.records if record.levelname == "WARNING"] == []


def test_a_factory_flat_is_read_once_and_is_the_rest_before_power_down(library, caplog):
    original = real_file("bmc", "asgard-alignment", f"{SERIAL}_FLAT_MAP_COMMANDS.txt")
    shutil.copy(original, original.name)
    made = bench(library, flat=original.name)
    shutil.move(original.name, "gone.txt")
    with made:
        made.apply(RAMP)
    assert library.commands[-1].tolist() == [float(n) for n in original.read_text().split()]
    assert library.names[-2:] == ["BMCClearArray", "BMCClose"]
    assert "named for" not in caplog.text


def test_another_mirrors_flat_draws_a_warning(library, caplog):
    np.savetxt("17DW019#093_FLAT_MAP_COMMANDS.txt", RAMP)
    bench(library, flat="17DW019#093_FLAT_MAP_COMMANDS.txt")
    assert "named for the mirror 17DW019#093" in caplog.text


@pytest.mark.parametrize("flaw", ["short", "nan", "above"])
def test_a_flat_that_is_no_command_is_bad_input(library, flaw):
    np.savetxt("flat.txt", MALFORMED[flaw](140))
    with pytest.raises(facesheet.InputError, match=r"flat\.txt"):
        bench(library, flat="flat.txt")


def test_a_flat_in_volts_needs_its_scale(library):
    np.savetxt("flat.txt", 200 * RAMP)
    with pytest.raises(facesheet.InputError, match=r"mirror\.flat_scale"):
        bench(library, flat="flat.txt")
    keys = {"mirror.flat": "flat.txt", "mirror.flat_scale": "volts", "drive.range_volts": [0, 200]}
    made = facesheet.Bench(empty_profile(), library.overrides | keys)
    np.testing.assert_allclose(made.mirror.spec.rest, RAMP)


def test_the_callers_array_and_the_flat_are_left_alone(library):
    np.savetxt("flat.txt", RAMP)
    command = RAMP[::-1].copy()
    with bench(library, flat="flat.txt") as made:
        made.mirror.apply(command)
    np.testing.assert_array_equal(command, RAMP[::-1])
    np.testing.assert_array_equal(made.mirror.spec.rest, RAMP)


@pytest.mark.parametrize("serial", ["17DW019", "17DW019#0533", "17DW019#05µ"])
def test_a_serial_of_another_form_is_bad_input(library, serial):
    with pytest.raises(facesheet.InputError, match="exactly 11 characters"):
        bench(library, serial=serial)


def test_the_dummy_driver_draws_a_warning(library, caplog):
    library.set(driver_type=2)
    with bench(library, serial="MultiUSB000"):
        assert "no mirror moves" in caplog.text


def test_calls_from_two_threads_never_overlap(library):
    inside, seen = [], []

    def listen(values):
        inside.append(None)
        threading.Event().wait(0.002)
        seen.append(len(inside))
        inside.pop()

    library.on_command(listen)
    with bench(library) as made:
        threads = [threading.Thread(target=made.mirror.apply, args=[RAMP]) for _ in range(8)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert seen == [1] * 8
