import ctypes
from pathlib import Path

import pytest

import facesheet
from facesheet_bmc import _library
from support.bmc_library import SERIAL, BmcLibrary
from support.c_library import compile_library
from support.mirror_bench import mirror_bench


def use(**keys):
    mirror_bench("bmc", serial=SERIAL, **keys).open().close()


@pytest.fixture(autouse=True)
def _no_installed_sdk(monkeypatch):
    monkeypatch.setattr(_library, "LINUX_FOLDER", Path("Boston Micromachines/lib").absolute())
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: None)
    monkeypatch.delenv("LD_LIBRARY_PATH", raising=False)


def test_the_newest_sdk_in_the_linux_folder_is_found():
    old, new = (BmcLibrary(_library.LINUX_FOLDER, f"libBMC.so.{n}") for n in ("3", "10.1"))
    old.path.write_text("not to be loaded")
    use()
    assert "BMCOpen" in new.names


def test_the_windows_folder_is_found_and_its_companions_are_passed_over(monkeypatch):
    library = BmcLibrary("Programs/Boston Micromachines/Bin64", "BMC3.dll")
    for other in ("BMC2.dll", "BMC_USBAPI4.dll", "CIUsbLib.dll"):
        (library.folder / other).touch()
    monkeypatch.setattr(_library, "WINDOWS", True)
    monkeypatch.setenv("PROGRAMFILES", str(Path("Programs").absolute()))
    use()
    assert "BMCOpen" in library.names


def test_on_windows_a_library_whose_companions_are_on_the_path_loads(monkeypatch):
    library, real = BmcLibrary(name="BMC3.dll"), ctypes.CDLL

    def as_on_windows(path, winmode=None):
        if winmode != 0:
            raise FileNotFoundError("Could not find module (or one of its dependencies)")
        return real(path)

    monkeypatch.setattr(_library, "WINDOWS", True)
    monkeypatch.setattr(ctypes, "CDLL", as_on_windows)
    use(library=str(library.folder))
    assert "BMCOpen" in library.names


def test_on_linux_companions_off_the_loaders_path_load():
    library, name = BmcLibrary(), "libBMC_USBAPI.so.3"
    Path("usb.c").write_text("int usb;")
    companion = compile_library("usb.c", library.folder / name, f"-Wl,-soname,{name}")
    source = Path(__file__).parents[2] / "support" / "bmc_library.c"
    compile_library(source, library.path, "-Wl,--no-as-needed", companion)
    with pytest.raises(OSError, match=name):
        ctypes.CDLL(str(library.path))
    use(library=str(library.path))
    assert "BMCOpen" in library.names


@pytest.mark.parametrize("keys", [{}, {"library": "absent.so"}])
def test_a_missing_library_names_the_key_that_finds_it(keys):
    with pytest.raises(facesheet.DeviceError, match=r"no BMC library at .*mirror\.library"):
        use(**keys)


def test_a_file_that_is_no_library_is_named():
    Path("libBMC.so.3").write_text("text")
    with pytest.raises(facesheet.DeviceError, match=r"libBMC\.so\.3 does not load.*64-bit"):
        use(library="libBMC.so.3")


def test_another_library_is_named():
    Path("other.c").write_text("int other;")
    compile_library("other.c", "other.so")
    with pytest.raises(facesheet.DeviceError, match="not the BMC library: it lacks BMCOpen"):
        use(library="other.so")
