"""The hook specifications. Hooks take no arguments and yield what a plugin offers."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import pluggy

if TYPE_CHECKING:
    from facesheet._contract.command import Command
    from facesheet._contract.formats import FileFormat
    from facesheet._contract.provider import Provider

hookspec = pluggy.HookspecMarker("facesheet")
hookimpl = pluggy.HookimplMarker("facesheet")

PROVIDER_HOOKS = {
    "mirror": "facesheet_mirrors",
    "camera": "facesheet_cameras",
    "sensor": "facesheet_sensors",
    "basis": "facesheet_bases",
    "estimator": "facesheet_estimators",
    "controller": "facesheet_controllers",
    "calibration": "facesheet_calibrations",
    "observer": "facesheet_observers",
    "report": "facesheet_reports",
}


class Hooks(Protocol):
    @hookspec
    def facesheet_mirrors(self) -> Iterable[Provider]:
        """Providers for a profile's [mirror] table."""

    @hookspec
    def facesheet_cameras(self) -> Iterable[Provider]:
        """Providers for [sensor.camera]."""

    @hookspec
    def facesheet_sensors(self) -> Iterable[Provider]:
        """Providers for [sensor]."""

    @hookspec
    def facesheet_bases(self) -> Iterable[Provider]:
        """Providers for [basis], and for the terms of a [target]."""

    @hookspec
    def facesheet_estimators(self) -> Iterable[Provider]:
        """Providers for [estimator]."""

    @hookspec
    def facesheet_controllers(self) -> Iterable[Provider]:
        """Providers for [controller]."""

    @hookspec
    def facesheet_calibrations(self) -> Iterable[Provider]:
        """Providers that `method` in [calibration] can name."""

    @hookspec
    def facesheet_observers(self) -> Iterable[Provider]:
        """Providers that `observers` in [run] can name."""

    @hookspec
    def facesheet_reports(self) -> Iterable[Provider]:
        """Providers of reports. Each one draws every finished run and saved calibration."""

    @hookspec
    def facesheet_commands(self) -> Iterable[Command]:
        """Commands for the command line. `--help` calls this, so it must import nothing heavy."""

    @hookspec
    def facesheet_formats(self) -> Iterable[FileFormat]:
        """Readers and writers of users' files."""

    @hookspec
    def facesheet_profiles(self) -> Iterable[Path]:
        """Profile files, which then run by their names without the suffix."""
