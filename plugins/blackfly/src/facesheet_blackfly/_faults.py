"""Turn Spinnaker's exceptions into errors that name a cure and hold none of its objects."""

from __future__ import annotations

import logging
import re
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import facesheet

log = logging.getLogger("facesheet.blackfly")

T = TypeVar("T")

GONE, IN_USE, DENIED, IO, TIMEOUT, NOT_WRITABLE = -1002, -1004, -1005, -1010, -1011, -2006

USBFS_LIMIT = Path("/sys/module/usbcore/parameters/usbfs_memory_mb")
RAISE_USBFS = (
    "On Linux, raise the USB memory limit: put usbcore.usbfs_memory_mb=1000 on the kernel's "
    f"command line, or as root write 1000 to {USBFS_LIMIT.as_posix()}."
)
CLOSE_OTHERS = "Close SpinView and any other program that uses the camera."
CHECK_LINK = "Check its cable, and give it a USB 3 port of its own."

_CURES = {
    GONE: f"It has dropped off the bus. {CHECK_LINK}",
    IN_USE: CLOSE_OTHERS,
    DENIED: f"{CLOSE_OTHERS} On Linux, you must be in the group flirimaging.",
    IO: f"{CHECK_LINK} {RAISE_USBFS}",
    NOT_WRITABLE: CLOSE_OTHERS,
}


def code_of(error: BaseException) -> int | None:
    """Spinnaker's error number, which ends its text in every version."""
    found = re.search(r"\[(-\d+)\]\s*$", str(error))
    return int(found[1]) if found else None


def explain(error: Exception, serial: str, action: str) -> facesheet.DeviceError:
    code = code_of(error)
    if code is None:
        return facesheet.DeviceError(f"camera {serial!r} could not {action}: {error!r}.")
    cure = _CURES.get(code, "Unplug it, plug it in again, and try it in SpinView.")
    return facesheet.DeviceError(f"camera {serial!r} could not {action} ({error}). {cure}")


def detached(work: Callable[[], T], serial: str, action: str) -> T:
    """Do `work`, and let no exception out that refers to the frames it ran in.

    Spinnaker cannot be released while any reference to a camera lives, and tracebacks, chained
    exceptions, `AttributeError.obj` and log records all hold such references.
    """
    try:
        return work()
    except BaseException as error:
        log.debug("%s", traceback.format_exc())
        failure = error
        if isinstance(error, Exception) and not isinstance(error, facesheet.FacesheetError):
            failure = explain(error, serial, action)
        error.__traceback__ = error.__context__ = error.__cause__ = None
    raise failure


def warn_of_usbfs(needed_bytes: int) -> None:
    try:
        limit_mb = int(USBFS_LIMIT.read_text(encoding="ascii"))
    except (OSError, ValueError):
        return
    if 0 < limit_mb * 2**20 < needed_bytes:  # zero means no limit
        log.warning(
            "the camera's buffers take %.0f MB, and USB transfers may use %d MB. %s",
            needed_bytes / 2**20,
            limit_mb,
            RAISE_USBFS,
        )
