"""Load the vendor's PySpin, and share its one `System` between cameras."""

from __future__ import annotations

import functools
import importlib
import importlib.metadata
import importlib.util
import sys
import threading
import weakref
from typing import Any

import numpy as np

import facesheet

_INSTALL = (
    "Install Teledyne's Spinnaker SDK, and then its separate Python wheel, spinnaker_python, "
    "of the same version. Not every Python has one (4.4 serves 3.10 and 3.12), and this is "
    f"{sys.version_info.major}.{sys.version_info.minor}."
)
_SPINNER = "an unrelated terminal spinner: remove it with `pip uninstall pyspin`"


def load() -> Sdk:
    try:
        spin = importlib.import_module("PySpin")
    except Exception as error:
        raise facesheet.DeviceError(_import_failure(error)) from error
    if not hasattr(spin, "System"):
        raise facesheet.DeviceError(
            f"{spin!r} is not the camera vendor's PySpin: it has no `System`. "
            f"The package `pyspin` is {_SPINNER}. {_INSTALL}"
        )
    with _lock:
        return _shared(spin)


def _import_failure(error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError) and error.name == "PySpin":
        if sys.modules.get("pyspin") or importlib.util.find_spec("pyspin"):
            return f"PySpin is not installed. The `pyspin` that you have is {_SPINNER}. {_INSTALL}"
        return (
            f"PySpin is not installed for {sys.executable}. {_INSTALL} "
            "Do not `pip install pyspin`, which is an unrelated terminal spinner."
        )
    broken = f"PySpin is installed but does not load ({type(error).__name__}: {error})."
    if any(word in str(error).lower() for word in ("numpy", "_array_api")):
        return f"{broken} Its wheel needs another NumPy than {np.__version__}. {_numpy_cure()}"
    return f"{broken} The wheel must match the installed SDK exactly. {_INSTALL}"


def _numpy_cure() -> str:
    """Asked for NumPy alone, pip leaves a SciPy and an Astropy that cannot run with it."""
    names = {str(package.name) for package in importlib.metadata.distributions()}
    parts = sorted(name for name in names if name.startswith("facesheet-"))
    ours = "facesheet" if "facesheet" in names else " ".join(parts)
    wanted = "numpy>=2" if np.__version__.startswith("1.") else "numpy==1.26.*"
    return (
        "Older wheels need NumPy 1.26, and the newest NumPy 2. Change it in one command with "
        f'the packages that depend on it: `{sys.executable} -m pip install "{wanted}" {ours}`.'
    )


class Sdk:
    """The module `spin`, and its `System` for as long as any camera uses it."""

    def __init__(self, spin: Any) -> None:
        self.spin = spin
        self._system: Any = None
        self._users: weakref.WeakValueDictionary[str, object] = weakref.WeakValueDictionary()

    def claim(self, serial: str, user: object) -> Any:
        """Reserve a serial, and return the list of attached cameras, which the user must clear."""
        with _lock:
            if self._users.setdefault(serial, user) is not user:
                raise facesheet.DeviceError(
                    f"camera {serial!r} is open already in this program. Close that bench first."
                )
            if self._system is None:
                self._system = self.spin.System.GetInstance()
            return self._system.GetCameras()

    def release(self, serial: str, user: object) -> None:
        with _lock:
            if self._users.get(serial) is user:
                del self._users[serial]
            if not self._users and self._system is not None:
                self._system.ReleaseInstance()
                # Only now: dropping a System that refused to go can abort the process.
                self._system = None


_lock = threading.Lock()
_shared = functools.cache(Sdk)
