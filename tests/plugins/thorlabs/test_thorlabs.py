from pathlib import Path

import numpy as np
import pytest

import facesheet
from support import c_library
from support.c_library import CLibrary
from support.mirror_bench import MALFORMED, mirror_bench, watched

NO_HYSTERESIS_DATA, NO_POWER, MIRROR_OVERHEATED = 0x0B, 0x0C, 0x10


@pytest.fixture
def library():
    return CLibrary("thorlabs_library.c", "TLDFM_64.dll")


def bench(library, use="dmp40", **keys):
    return mirror_bench(use, **{"library": str(library.path), "settle_s": 0, **keys})


def values_of(library, name):
    return [call.values.tolist() for call in library.calls if call.name == name]


def test_a_dmp40s_segments_and_arms_each_have_the_range_that_it_tells(library):
    with bench(library) as made:
        made.apply(np.r_[np.linspace(0, 1, 40), 0, 0.25, 1])
        np.testing.assert_allclose(library.last_command, [*np.linspace(0, 200, 40), 20, 60, 180])
        assert "20 to 180 V on the 3 arms" in made.mirror.notes[1]
    assert library.last_command.tolist() == [100] * 43
    assert library.names[-1] == "TLDFMX_close"
    assert not any(call.code for call in library.calls)


def test_a_dmh40_has_no_arms_and_rests_at_150_volts(library):
    library.set(arms=0)
    made = bench(library, "dmh40")
    assert made.limits.layout.count == 40
    made.open().close()
    assert library.last_command.tolist() == [150] * 40
    assert not any(call.code for call in library.calls)


def test_no_segment_is_given_a_place_or_a_neighbour(library, caplog):
    keys = {"mirror.library": str(library.path), "drive.neighbour_step": 0.1}
    with facesheet.Bench("mirror-dmp40", keys) as made:
        assert made.limits.layout.neighbours.size == 0
        assert "places are not known" in made.mirror.notes[-1]
    assert "neighbour_step does nothing" in caplog.text


@pytest.mark.parametrize(("use", "arms"), [("dmh40", 3), ("dmp40", 0)])
def test_the_other_model_gets_no_voltage(library, use, arms):
    library.set(arms=arms)
    with pytest.raises(facesheet.DeviceError, match=rf"{arms} tilt arms.*mirror\.use"):
        bench(library, use).open()
    assert library.last_command is None
    assert library.names[-1] == "TLDFMX_close"


def test_one_of_several_is_chosen_by_its_serial_and_is_not_reset(library):
    library.set(devices=2)
    with bench(library, serial="M00400001") as made:
        assert made.mirror.spec.identity == "M00400001"
    assert values_of(library, "TLDFMX_init") == [[1, 1, 0]]


@pytest.mark.parametrize(
    ("settings", "keys", "says"),
    [
        ({"devices": 2}, {}, "M00400000, M00400001, and mirror.serial is not given"),
        ({}, {"serial": "M1"}, "are M00400000, and mirror.serial is M1"),
        ({"devices": 0}, {}, "0xBFFF0011.*USB cable"),
        ({"held": True}, {}, "another program holds"),
    ],
)
def test_a_mirror_that_is_absent_held_or_in_doubt_is_not_opened(library, settings, keys, says):
    library.set(**settings)
    with pytest.raises(facesheet.DeviceError, match=says):
        bench(library, **keys).open()
    assert "TLDFMX_init" not in library.names


@pytest.mark.parametrize("enabled", [True, False])
def test_the_compensation_of_hysteresis_is_always_set(library, enabled):
    bench(library, hysteresis_compensation=enabled).open().close()
    assert values_of(library, "TLDFM_enable_hysteresis_compensation") == [
        [0, enabled],
        [1, enabled],
    ]


@pytest.mark.parametrize(("use", "arms"), [("dmp40", 3), ("dmh40", 0)])
def test_relaxing_sends_every_pattern_and_only_when_asked(library, use, arms):
    library.set(arms=arms)
    bench(library, use).open().close()
    assert "TLDFMX_relax" not in library.names
    shapes = []
    library.on_command(shapes.append)
    with bench(library, use, relax=True):
        swings = np.array(shapes)[:, [0, -1]] - shapes[-1][0]
    np.testing.assert_allclose(swings / swings[0] * 5, np.outer([5, -4, 3, -2, 1, 0], [1, 1]))


def test_a_warning_is_told_once_and_is_no_fault(library, caplog):
    with bench(library) as made:
        library.set(warm=True)
        for level in (0.2, 0.4):
            made.apply(np.full(43, level))
        assert library.last_command[0] == 80
    assert caplog.text.count("getting warm") == 1
    assert "getting warm" in made.mirror.notes[-1]


@pytest.mark.parametrize(
    ("call", "code", "cure"),
    [
        ("TLDFMX_init", NO_POWER, "power supply"),
        ("TLDFM_get_device_configuration", MIRROR_OVERHEATED, "Let it cool"),
        ("TLDFM_enable_hysteresis_compensation", NO_HYSTERESIS_DATA, "compensation = false"),
    ],
)
def test_a_failed_opening_has_its_cure_holds_nothing_and_can_be_repeated(library, call, code, cure):
    library.fail(call, code, times=1)
    made = bench(library, hysteresis_compensation=True)
    with pytest.raises(facesheet.DeviceError, match=f"{call} failed.*own words.*{cure}"):
        made.open()
    made.open().close()


def test_the_driver_itself_keeps_a_malformed_command_from_the_library(library):
    with bench(library) as made:
        for flawed in MALFORMED.values():
            with pytest.raises(facesheet.InputError, match="43 finite values"):
                made.mirror.apply(flawed(43))
        assert library.last_command is None


def test_the_libraries_are_found_where_the_installer_puts_them(monkeypatch):
    folder = Path("Programs/IVI Foundation/VISA/Win64/Bin")
    library = CLibrary("thorlabs_library.c", "TLDFM_64.dll", folder)
    monkeypatch.setenv("PROGRAMFILES", str(Path("Programs").absolute()))
    with pytest.raises(facesheet.DeviceError, match=r"TLDFMX_64\.dll does not load.*CVI"):
        mirror_bench("dmp40").open()
    (folder / "TLDFMX_64.dll").symlink_to(library.path)
    mirror_bench("dmp40").open().close()
    other = CLibrary("bmc_library.c", "other.so").path
    with pytest.raises(facesheet.DeviceError, match=r"have no TLDFM_get.*mirror\.library"):
        mirror_bench("dmp40", library=str(other)).open()


@pytest.mark.parametrize(("profile", "arms"), [("mirror-dmp40", 3), ("mirror-dmh40", 0)])
def test_the_bundled_profiles_close_the_loop_with_no_geometry(library, profile, arms):
    library.set(arms=arms)
    random = np.random.default_rng(0)
    influence = 1e-3 * random.standard_normal((16, 16, 40 + arms))
    with watched(profile, library, lambda volts: influence @ volts) as made:
        made.set_target(influence @ random.uniform(60, 140, 40 + arms))
        assert made.run(5).rms_nm < 2


@pytest.mark.parametrize("keys", [{}, {"hysteresis_compensation": False}])
def test_a_device_with_no_hysteresis_data_opens_and_says_so(library, keys):
    library.fail("TLDFM_enable_hysteresis_compensation", NO_HYSTERESIS_DATA, after=1)
    with bench(library, **keys) as made:
        assert made.mirror.notes[-1].endswith("hysteresis of its arms.")


def test_two_libraries_serve_by_either_name_and_need_only_the_calls_that_are_made(library):
    source = Path(c_library.__file__).with_name("thorlabs_library.c")
    hidden = [f"-D{name}=_{name}" for name in ("TLDFMX_relax", "TLDFMX_error_message")]
    c_library.compile_library(source, library.folder / "libTLDFMX.so", *hidden)
    library.path.unlink()
    library.path = library.folder / "libTLDFM.so"
    c_library.compile_library("-xc", library.path, "/dev/null")
    bench(library).open().close()
    library.fail("TLDFMX_init", NO_POWER)
    with pytest.raises(facesheet.DeviceError, match=r"0xBFFC090C.*power supply"):
        bench(library).open()
