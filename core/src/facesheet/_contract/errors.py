"""The errors that facesheet reports without a traceback, and their exit statuses."""

import difflib
import signal
from collections.abc import Iterable


class FacesheetError(Exception):
    """A failure whose message names the cause and the cure."""

    exit_status = 3


class InputError(FacesheetError, ValueError):
    """A profile, file or argument that cannot be used."""

    exit_status = 2


class OptionError(InputError):
    """Options with which a part cannot work."""


class FrameError(FacesheetError):
    """One bad frame. The core measures again, a few times."""


class DeviceError(FacesheetError):
    """A lasting fault of a device."""


class CalibrationError(DeviceError):
    """Frames that give no model. `cause` is "no response", "too much", "late" or "wrapped"."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


class ControlError(FacesheetError):
    """An estimator or a controller cannot go on safely."""


class PluginError(FacesheetError):
    """A part raised something unexpected, or broke the contract."""


class Interrupted(KeyboardInterrupt):
    """A signal asked the process to stop. `except Exception` does not swallow it."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(signal_number).name}")
        self.exit_status = 128 + signal_number


def suggest(found: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    if nearest := difflib.get_close_matches(found.lower(), names[:2000], n=1):
        return f"Did you mean {nearest[0]!r}?"
    if not names:
        return "There are none to choose from."
    more = f", ... {names[-1]!r}" if len(names) > 24 else ""
    return f"Choose from {', '.join(map(repr, names[:24]))}{more}."
