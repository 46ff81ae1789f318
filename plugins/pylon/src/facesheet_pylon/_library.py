"""Load pypylon, and keep its exceptions and objects from leaving the driver."""

from __future__ import annotations

import importlib
import logging
import sys
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

import facesheet

log = logging.getLogger("facesheet.pylon")

T = TypeVar("T")

CHECK_LINK = "Check its cable and power, and close pylon Viewer and any other program using it."


def load() -> tuple[Any, Any]:
    """The modules `pylon` and `genicam`."""
    try:
        return importlib.import_module("pypylon.pylon"), importlib.import_module("pypylon.genicam")
    except Exception as error:
        install = f"{sys.executable} -m pip install"
        if isinstance(error, ModuleNotFoundError) and str(error.name).startswith("pypylon"):
            raise facesheet.DeviceError(
                f"Basler's library pypylon is not installed. Run: {install} pypylon"
            ) from error
        raise facesheet.DeviceError(
            f"pypylon is installed but does not load ({error}). "
            f"Run: {install} --force-reinstall pypylon"
        ) from error


def reason(error: Exception) -> str:
    """The vendor's message, without the C++ file and line that follow it."""
    return str(error).partition(" : ")[0].partition("\n")[0].rstrip(". ")


def shielded(work: Callable[[], T], subject: str) -> T:
    """Do `work`. What it raises comes out bare, since a traceback would hold on to the camera."""
    try:
        return work()
    except BaseException as error:
        log.debug("%s", traceback.format_exc())
        bare = error.with_traceback(None)
        bare.__cause__ = bare.__context__ = None
    if isinstance(bare, Exception) and not isinstance(bare, facesheet.FacesheetError):
        bare = facesheet.DeviceError(f"{subject}: {reason(bare)}. {CHECK_LINK}")
    raise bare
