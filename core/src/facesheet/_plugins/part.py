"""A built part, called in such a way that its faults carry its name."""

from __future__ import annotations

import functools
import inspect
import traceback
from collections.abc import Callable
from typing import Any

import attrs

from facesheet._contract.errors import FacesheetError, PluginError

MEMBERS = {
    "mirror": ("spec", "open", "apply", "close"),
    "camera": ("spec", "open", "grab", "close"),
    "sensor": ("spec", "open", "measure", "close"),
    "basis": ("labels", "support", "project", "synthesize"),
    "estimator": ("start", "update", "estimate", "model"),
    "controller": ("start", "step"),
    "calibration": ("calibrate",),
    "observer": ("observe",),
    "report": ("draw_run", "draw_calibration"),
}


def blamed(label: str, action: str, function: Callable[..., Any], *arguments: object) -> Any:
    """Call a plugin's function, and report whatever it raises under `label`."""
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        _blame(error, label, action)
        raise


def _blame(error: BaseException, label: str, action: str) -> None:
    """Put the label on an error of ours, or raise one of ours in the place of any other."""
    if not isinstance(error, FacesheetError):
        fault = PluginError(f"{label} failed in {action}: {type(error).__name__}: {error}")
        fault.__dict__["_attributed"] = True
        raise fault from error
    # An error may pass several parts on its way out; the innermost raised it.
    if not getattr(error, "_attributed", False):
        error.args = (f"{label}: {error}",)
        error.__dict__["_attributed"] = True


def _in_grab(error: BaseException) -> bool:
    return any(
        frame.f_code.co_name == "grab" for frame, _ in traceback.walk_tb(error.__traceback__)
    )


@attrs.frozen(eq=False)
class Part:
    kind: str
    name: str
    distribution: str
    instance: Any
    camera: Part | None = None
    """A sensor's, which the sensor calls itself."""
    within: str | None = None
    """Its table, if another provider built it."""

    @property
    def label(self) -> str:
        place = f" in [{self.within}]" if self.within else ""
        return f"{self.kind} {self.name!r} ({self.distribution}){place}"

    def named(self) -> object:
        """The instance as another plugin uses it: directly, and yet its faults carry its name."""
        return _Named(self)

    def call(self, method: str, *arguments: object) -> Any:
        function = getattr(self.instance, method)
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            part = self.camera if self.camera is not None and _in_grab(error) else self
            _blame(error, part.label, f"{method}()")
            raise

    def call_if_present(self, method: str, *arguments: object) -> Any:
        present = callable(getattr(self.instance, method, None))
        return self.call(method, *arguments) if present else None

    def get(self, member: str, default: object = None) -> Any:
        return blamed(self.label, member, getattr, self.instance, member, default)

    def breach(self, what: str) -> PluginError:
        return PluginError(f"{self.label} broke the plugin contract: {what}")

    def check_members(self) -> None:
        if missing := [member for member in MEMBERS[self.kind] if self.get(member) is None]:
            raise self.breach(f"it lacks {', '.join(missing)}.")


class _Named:
    def __init__(self, part: Part) -> None:
        self.__dict__["_part"] = part

    def __getattr__(self, member: str) -> object:
        part: Part = self.__dict__["_part"]
        value = part.get(member, attrs.NOTHING)
        if value is attrs.NOTHING:
            raise AttributeError(f"{part.label} has no {member!r}")
        if not inspect.isroutine(value):
            return value
        return lambda *arguments, **keys: blamed(
            part.label, f"{member}()", functools.partial(value, **keys), *arguments
        )

    def __setattr__(self, member: str, value: object) -> None:
        setattr(self.__dict__["_part"].instance, member, value)
