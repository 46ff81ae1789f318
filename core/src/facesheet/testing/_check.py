"""The checks of each kind, and how one is called and reports."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from facesheet._contract.command import Command
from facesheet._contract.errors import FacesheetError, InputError, suggest
from facesheet._contract.provider import Provider
from facesheet._contract.types import Array
from facesheet.testing import (
    _bases,
    _calibrations,
    _commands,
    _controllers,
    _devices,
    _estimators,
    _frames,
)
from facesheet.testing._subject import Breach, Subject, annotates_its_options

Rule = Callable[[Any], None]

_RULES: dict[str, Sequence[Rule]] = {
    "mirror": [*_devices.RULES, *_devices.MIRROR_RULES],
    "sensor": [*_devices.RULES, *_frames.SENSOR_RULES],
    "camera": [*_devices.RULES, *_frames.CAMERA_RULES],
    "basis": _bases.RULES,
    "estimator": _estimators.RULES,
    "controller": _controllers.RULES,
    "calibration": _calibrations.RULES,
    "command": _commands.RULES,
}


class Check:
    """One rule of the contract. Get these from `checks`."""

    def __init__(self, kind: str, rule: Rule) -> None:
        self._kind, self._rule = kind, rule
        self.__name__ = rule.__name__  # pytest names the case after it

    def __repr__(self) -> str:
        return f"<check that a {self._kind} {self.__name__.replace('_', ' ')}>"

    def __call__(
        self,
        provider: str | Provider | Command,
        options: Mapping[str, object] | None = None,
        *,
        profile: str | Path | Mapping[str, object] | None = None,
        plugins: Iterable[object] = (),
        show: Callable[[Array], object] | None = None,
        read: Callable[[], ArrayLike] | None = None,
    ) -> None:
        """Raise AssertionError if the provider breaks the rule, and SkipTest if none can tell.

        `provider` is an installed name or a Provider, and `options` are the keys of its table.
        `profile` is a path, a bundled name or a dictionary of tables, and gives the rest of the
        bench: the [drive] limits, the mirror that a sensor looks at, a basis's [window].
        `plugins` are modules with hooks that are not installed.

        A command is an installed name or a Command. Its one option, `arguments`, is a list of the
        words to run it with.

        `show(image)` puts a surface in µm before a fake sensor, or counts on a fake camera.
        `read()` gives what a mirror's actuators hold, in command order and in any unit.
        """
        __tracebackhide__ = True
        subject: Subject | _commands.CommandSubject
        if self._kind == "command":
            subject = _commands.CommandSubject.of(provider, options or {}, plugins)
        elif isinstance(provider, Command):
            raise InputError('a Command takes the checks of the kind "command".')
        else:
            subject = Subject.of(self._kind, provider, options or {}, profile, plugins, show, read)
        try:
            self._rule(subject)
        except InputError:
            raise
        except (Breach, FacesheetError) as error:
            found = f"{subject.label}: {error}" if isinstance(error, Breach) else str(error)
            rule = " ".join((inspect.getdoc(self._rule) or self.__name__).split())
            raise AssertionError(f"{found}\nThe rule: {rule}") from error.__cause__


def checks(kind: str) -> list[Check]:
    """Every check for one kind of part, such as "mirror", or for a "calibration" or a "command"."""
    if kind not in _RULES:
        raise InputError(f"there are no checks for a {kind!r}. {suggest(kind, _RULES)}")
    shared = [] if kind == "command" else [annotates_its_options]
    return [Check(kind, rule) for rule in (*shared, *_RULES[kind])]
