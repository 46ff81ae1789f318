"""Find and load the vendor's C library."""

from __future__ import annotations

import contextlib
import ctypes
import ctypes.util
import os
import re
import sys
from pathlib import Path

import facesheet

WINDOWS = sys.platform == "win32"
LINUX_FOLDER = Path("/opt/Boston Micromachines/lib")
_NAME = re.compile(r"BMC(\d*)\.dll|libBMC\.so(?:\.(\d+).*)?", re.IGNORECASE)


def load(given: Path | None) -> ctypes.CDLL:
    """`given` is the library or its folder. Without it, the SDK's usual places are searched."""
    path = _find(given)
    try:
        return ctypes.CDLL(str(path))
    except OSError:
        pass
    try:
        return _load_with_companions(path)
    except OSError as error:
        raise facesheet.DeviceError(
            f"the BMC library {path} does not load: {error}. It needs a 64-bit Python, and the "
            "SDK's USB and PCIe libraries beside it. Check mirror.library, or reinstall the SDK."
        ) from None


def _find(given: Path | None) -> Path:
    if given is not None and given.is_file():
        return given.absolute()
    folders = [given] if given is not None else _usual_folders()
    for folder in folders:
        if found := _newest_in(folder):
            return found.absolute()
    if given is None and (name := ctypes.util.find_library("BMC")):
        return Path(name)
    raise facesheet.DeviceError(
        f"there is no BMC library at {folders[0]}. Install the Boston Micromachines SDK, or set "
        f"mirror.library to the full path of its {'BMC3.dll' if WINDOWS else 'libBMC.so.3'}."
    )


def _usual_folders() -> list[Path]:
    programs = Path(os.environ.get("PROGRAMFILES", r"C:\Program Files"))
    installed = programs / "Boston Micromachines" / "Bin64" if WINDOWS else LINUX_FOLDER
    searched = os.environ.get("PATH" if WINDOWS else "LD_LIBRARY_PATH", "").split(os.pathsep)
    return [installed, *(Path(folder) for folder in searched if folder)]


def _newest_in(folder: Path) -> Path | None:
    try:
        matches = [(_NAME.fullmatch(path.name), path) for path in folder.iterdir()]
    except OSError:
        return None
    versions = [(int(match[1] or match[2] or 0), path) for match, path in matches if match]
    return max(versions)[1] if versions else None


def _load_with_companions(path: Path) -> ctypes.CDLL:
    """Help the loader to the libraries that this one links."""
    if WINDOWS:
        return ctypes.CDLL(str(path), winmode=0)  # Python otherwise leaves PATH out of the search
    if path.is_absolute():
        for companion in sorted(path.parent.glob("libBMC_*.so*")):
            with contextlib.suppress(OSError):
                ctypes.CDLL(str(companion), ctypes.RTLD_GLOBAL)
    return ctypes.CDLL(str(path))
