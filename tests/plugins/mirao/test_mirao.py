import ctypes.util
from pathlib import Path

import numpy as np
import pytest

import facesheet
from support import c_library
from support.c_library import CLibrary
from support.mirror_bench import MALFORMED, bumps, mirror_bench, watched

RAMP = np.linspace(0.2, 0.8, 52)


@pytest.fixture
def library():
    return CLibrary("mirao_library.c", "mirao52e.dll")


def bench(library, **keys):
    return mirror_bench("mirao52e", **{"library": str(library.folder), "settle_s": 0, **keys})


@pytest.mark.parametrize(("smooth", "call"), [(False, "Command"), (True, "SmoothCommand")])
def test_commands_are_bipolar_and_monitored(library, smooth, call):
    with bench(library, smooth=smooth) as made:
        made.apply(RAMP)
        np.testing.assert_allclose(library.last_command, np.linspace(-0.6, 0.6, 52), atol=1e-15)
    sends = [f"mro_apply{call}"] * 2
    assert library.names == ["mro_open", "mro_setMonitoringEnabled", *sends, "mro_close"]
    assert not library.calls[-2].values.any()
    assert made.limits.layout.mask.sum(axis=1).tolist() == [4, 6, 8, 8, 8, 8, 6, 4]


def test_the_driver_itself_keeps_a_malformed_command_from_the_library(library):
    with bench(library) as made:
        for flawed in MALFORMED.values():
            with pytest.raises(facesheet.InputError, match="52 finite values"):
                made.mirror.apply(flawed(52))
        assert "mro_applyCommand" not in library.names


def test_the_cap_is_the_documented_one_and_not_the_librarys(library):
    with bench(library) as made, pytest.raises(facesheet.InputError, match="max_sum_abs = 24"):
        made.apply(np.full(52, 0.5 + 24.5 / 104))


def test_a_locked_mirror_is_noticed(library):
    made = bench(library).open()
    library.set(locked=True)
    with pytest.raises(facesheet.DeviceError, match="code 6, locked by heat"):
        made.apply(RAMP)
    library.set(locked=False)
    made.close()


@pytest.mark.parametrize("call", ["mro_open", "mro_setMonitoringEnabled"])
def test_a_failed_opening_holds_nothing_and_can_be_repeated(library, call):
    library.fail(call, 22, times=1)
    made = bench(library)
    with pytest.raises(facesheet.DeviceError, match=f"{call} failed: code 22.*Switch it on"):
        made.open()
    made.open().close()


def test_a_second_bench_is_refused_and_leaves_the_first_alone(library):
    with bench(library) as made:
        made.apply(RAMP)
        with pytest.raises(facesheet.DeviceError, match="only one Mirao"):
            bench(library).open()
        assert library.last_command.any()


def test_keep_is_refused_before_anything_moves(library):
    with pytest.raises(facesheet.InputError, match="--keep cannot work"):
        bench(library, keep=True)
    assert library.calls == []


def test_the_vendors_flat_is_read_by_its_library_and_is_the_rest(library):
    (2 * RAMP - 1).tofile("flat.mro")
    made = bench(library, flat="flat.mro")
    assert library.names == ["mro_readCommandFile"]
    made.open().close()
    np.testing.assert_allclose(library.calls[-2].values, 2 * RAMP - 1, atol=1e-15)
    for name, says in [("absent.mro", r"absent\.mro.*code 33"), ("flat.txt", r"drive\.rest")]:
        with pytest.raises(facesheet.InputError, match=says):
            bench(library, flat=name)


def test_the_library_is_sought_on_the_path_and_a_wrong_one_names_the_key(library, monkeypatch):
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: str(library.path))
    mirror_bench("mirao52e").open().close()
    assert "mro_open" in library.names
    for path in ("absent.dll", CLibrary("bmc_library.c", "other.so").path):
        with pytest.raises(facesheet.DeviceError, match=r"mirror\.library"):
            mirror_bench("mirao52e", library=str(path)).open()


def test_the_bundled_profile_holds_a_shape_beyond_the_cap_as_well_as_the_cap_allows(library):
    influence = 5 * bumps(bench(library).limits.layout.positions, 16)
    wanted = np.random.default_rng(0).choice([-0.6, 0.6], 52)
    with watched("mirror-mirao52e", library, lambda values: influence @ values) as made:
        made.set_target(influence @ wanted)
        frame = made.run(8)
    assert max(np.abs(call.values).sum() for call in library.calls) == pytest.approx(24)
    scaled = (influence @ wanted) * (1 - 24 / np.abs(wanted).sum())
    assert frame.rms_nm < 0.5 * 1e3 * np.sqrt(np.mean(scaled**2))


def test_the_library_needs_only_the_calls_that_are_made(library):
    source = Path(c_library.__file__).with_name("mirao_library.c")
    hidden = [f"-D{name}=_{name}" for name in ("mro_applySmoothCommand", "mro_readCommandFile")]
    c_library.compile_library(source, library.path, *hidden)
    bench(library).open().close()
    with pytest.raises(facesheet.DeviceError, match="mro_applySmoothCommand"):
        bench(library, smooth=True).open()
    assert library.names.count("mro_open") == 1
