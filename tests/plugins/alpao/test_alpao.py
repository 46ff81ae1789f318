from pathlib import Path

import numpy as np
import pytest

import facesheet
import facesheet.testing
from facesheet_alpao import _library
from support.c_library import CLibrary
from support.mirror_bench import MALFORMED, bumps, mirror_bench, watching

NO_INTERFACE, TIMED_OUT, SEND_FAILED, NO_TRIGGER = 32, 258, 260, 266
RAMP = np.linspace(0, 1, 97)


@pytest.fixture
def library():
    return CLibrary("alpao_library.c", "libasdk.so")


def bench(library, **keys):
    return mirror_bench("alpao", **{"serial": "BAX150", "library": str(library.path), **keys})


@pytest.mark.parametrize("check", facesheet.testing.checks("mirror"))
def test_conformance(check, library):
    keys = {"serial": "BAX150", "library": str(library.path)}
    check("alpao", keys, read=lambda: library.last_command)


@pytest.mark.parametrize("empty_status", [0, -1])
def test_commands_are_bipolar_and_rest_at_zero(library, empty_status):
    library.set(empty_status=empty_status)
    with bench(library) as made:
        made.apply(RAMP)
        np.testing.assert_allclose(library.last_command, np.linspace(-1, 1, 97), atol=1e-15)
    assert library.names[-3:] == ["asdkSend", "asdkReset", "asdkRelease"]
    assert not library.calls[-3].values.any()
    assert not any(call.code for call in library.calls)


@pytest.mark.parametrize(("count", "width"), [(69, 9), (97, 11), (241, 17), (277, 19)])
def test_the_layout_is_learned_on_opening_or_named_beforehand(library, count, width):
    library.set(actuators=count)
    made = bench(library)
    assert made.mirror.spec.layout is None
    with made:
        layout = made.mirror.spec.layout
    assert (layout.count, layout.mask.shape) == (count, (width, width))
    assert layout.positions[count // 2].tolist() == [width // 2] * 2
    np.testing.assert_array_equal(layout.mask, layout.mask.T)
    assert bench(library, actuators=count).mirror.spec.layout == layout


def test_another_model_needs_its_rows(library):
    library.set(actuators=52)
    with pytest.raises(facesheet.DeviceError, match=r"52 actuators.*mirror\.rows"):
        bench(library).open()
    with bench(library, rows=[4, 6, 8, 8, 8, 8, 6, 4]) as made:
        made.apply(np.full(52, 0.75))
        assert library.last_command.tolist() == [0.5] * 52


def test_a_mirror_other_than_the_named_one_gets_no_command(library):
    with pytest.raises(facesheet.DeviceError, match="97 actuators, and the profile says 69"):
        bench(library, actuators=69).open()
    assert "asdkSend" not in library.names
    assert library.names[-1] == "asdkRelease"


@pytest.mark.parametrize("keys", [{"rows": [3, 4]}, {"rows": [3], "actuators": 69}, {"serial": ""}])
def test_keys_that_cannot_work_are_bad_input(library, keys):
    with pytest.raises(facesheet.InputError, match=next(iter(keys))):
        bench(library, **keys)


@pytest.mark.parametrize("flaw", MALFORMED)
def test_the_driver_itself_keeps_a_malformed_command_from_the_library(library, flaw):
    with bench(library) as made:
        with pytest.raises(facesheet.InputError, match="97 finite values"):
            made.mirror.apply(MALFORMED[flaw](97))
        assert "asdkSend" not in library.names


def test_a_handle_without_its_configuration_is_released(library):
    library.set(configured=False)
    with pytest.raises(facesheet.DeviceError, match=r"No configuration file.*ACECFG.*BAX150\.acfg"):
        bench(library).open()
    assert library.names == ["asdkInit", "asdkRelease"]


@pytest.mark.parametrize("call", ["asdkInit", "asdkGet"])
def test_a_failed_opening_holds_nothing_and_can_be_repeated(library, call):
    library.fail(call, SEND_FAILED, times=1)
    made = bench(library)
    with pytest.raises(facesheet.DeviceError, match=rf"{call} failed for BAX150.*code 260"):
        made.open()
    with made:
        assert made.apply(RAMP).size == 97


@pytest.mark.parametrize(
    ("code", "cure", "not_this"),
    [
        (NO_INTERFACE, "LD_LIBRARY_PATH", "ACECFG"),
        (39, "ACECFG", "cable"),
        (258, "cable", "ACECFG"),
    ],
)
def test_the_advice_on_a_failed_opening_follows_the_code(library, code, cure, not_this):
    library.fail("asdkInit", code)
    with pytest.raises(facesheet.DeviceError, match=cure) as caught:
        bench(library).open()
    assert not_this not in str(caught.value)


def test_keep_leaves_the_shape_on_and_the_bench_opens_again(library):
    kept = bench(library, keep=True)
    for command in (RAMP, RAMP[::-1]):
        with kept:
            kept.apply(command)
        np.testing.assert_array_equal(library.last_command, 2 * command - 1)
    bench(library).open().close()
    assert not library.last_command.any()


def test_an_sdk_that_cannot_keep_a_shape_says_so_and_the_mirror_is_parked(library):
    made = bench(library, keep=True).open()
    made.apply(RAMP)
    library.fail("asdkSet", 9)
    with pytest.raises(facesheet.DeviceError, match="cannot leave a shape on"):
        made.close()
    assert library.names[-3:] == ["asdkSend", "asdkReset", "asdkRelease"]


def test_an_error_stack_without_end_does_not_hang(library):
    library.set(endless_errors=True)
    with pytest.raises(facesheet.DeviceError, match="code 258"):
        bench(library).open()


def test_trigger_mode_is_switched_off(library):
    library.set(awaits_trigger=True)
    with bench(library) as made:
        made.apply(RAMP)
        assert library.last_command[-1] == 1


def test_an_interface_without_triggers_still_works(library):
    library.fail("asdkSet", NO_TRIGGER, after=2)
    with bench(library) as made:
        made.apply(RAMP)
        assert library.last_command[-1] == 1


def test_after_a_timeout_that_stalls_the_link_the_mirror_is_still_reset(library):
    made = bench(library).open()
    made.apply(RAMP)
    library.fail("asdkSend", TIMED_OUT, times=1)
    with pytest.raises(facesheet.DeviceError, match=r"asdkSend.*code 258"):
        made.close()
    assert not library.last_command.any()
    assert library.names.count("asdkInit") == library.names.count("asdkRelease") == 2


def test_a_command_above_the_cap_on_heat_is_not_sent(library):
    with bench(library, max_sum_of_squares=4.0) as made:
        made.apply(np.full(97, 0.6))
        with pytest.raises(facesheet.InputError, match=r"4\.69.*max_sum_of_squares = 4\b"):
            made.apply(np.full(97, 0.39))
        np.testing.assert_allclose(library.last_command, 0.2)


def test_no_command_is_one_that_the_sdk_would_shrink(library):
    checkerboard = np.arange(97) % 2.0
    with bench(library) as made:
        with pytest.raises(facesheet.InputError, match="max_sum_of_squares"):
            made.apply(checkerboard)
        sent = made.apply(made.limits.confine(checkerboard))
        np.testing.assert_array_equal(library.last_command, 2 * sent - 1)
    with bench(library, max_sum_of_squares=97) as made:
        made.apply(checkerboard)
        assert library.last_command.max() == pytest.approx(0.7, abs=0.01)


def test_a_stray_configuration_that_beats_acecfg_draws_a_warning(library, monkeypatch, caplog):
    monkeypatch.setenv("ACECFG", str(library.folder))
    Path("BAX150.acfg").touch()
    with bench(library):
        assert "not the one in ACECFG" in caplog.text


def test_on_windows_the_32_bit_copy_is_passed_over(monkeypatch):
    programs = Path("Programs (x86 too)").absolute()
    library = CLibrary("alpao_library.c", "ASDK.dll", programs / "Alpao/SDK/Samples/x64")
    (programs / "Alpao/SDK/Lib/x86").mkdir(parents=True)
    (programs / "Alpao/SDK/Lib/x86/ASDK.dll").touch()
    monkeypatch.setattr(_library, "WINDOWS", True)
    monkeypatch.setenv("PROGRAMFILES", str(programs))
    with mirror_bench("alpao", serial="BAX150"):
        assert "asdkInit" in library.names


def test_a_missing_or_foreign_library_names_the_key():
    for path in ("absent.so", CLibrary("bmc_library.c", "other.so").path):
        with pytest.raises(facesheet.DeviceError, match=r"mirror\.library"):
            mirror_bench("alpao", serial="BAX150", library=str(path)).open()


def test_the_bundled_profile_closes_the_loop(library):
    influence = 3 * bumps(bench(library, actuators=97).mirror.spec.layout.positions, 40)
    sensor = watching(lambda: influence @ library.last_command, (40, 40), sees_piston=False)
    overrides = {
        "mirror.library": str(library.path),
        "mirror.settle_s": 0,
        "sensor.use": "watching",
        "window.size": 28,
        "run.iterations": 5,
    }
    with facesheet.Bench("alpao-dm97", overrides, plugins=[sensor]) as made:
        assert np.nanstd(made.target) > 0.2
        assert made.run().rms_nm < 15
