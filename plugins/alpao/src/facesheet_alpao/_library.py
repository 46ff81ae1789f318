"""Find and load the vendor's C library."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
from pathlib import Path

import facesheet

WINDOWS = sys.platform == "win32"


def load(given: Path | None) -> ctypes.CDLL:
    """`given` is the library or its folder. Without it, the SDK's usual places are searched."""
    name = "ASDK.dll" if WINDOWS else "libasdk.so"
    if given is not None:
        path = str((given / name if given.is_dir() else given).absolute())
    else:
        path = next(iter(_installed(name)), name)
    try:
        return ctypes.CDLL(path)
    except OSError as error:
        reason = str(error)
    if WINDOWS:
        with contextlib.suppress(OSError):
            return ctypes.CDLL(path, winmode=0)  # Python otherwise leaves PATH out of the search
    raise facesheet.DeviceError(
        f"the ALPAO library does not load: {reason}. Install the 64-bit ALPAO SDK, or set "
        f"mirror.library to the full path of its {name}."
    )


def _installed(name: str) -> list[str]:
    """On Linux the SDK lies on the loader's own path."""
    if not WINDOWS:
        return []
    root = Path(os.environ.get("PROGRAMFILES", r"C:\Program Files"), "Alpao")
    copies = sorted(root.rglob(name))
    return [str(copy) for copy in copies if "x86" not in str(copy.relative_to(root)).lower()]
