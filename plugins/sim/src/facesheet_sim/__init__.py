"""Simulated mirrors, sensors and cameras."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

import facesheet
from facesheet_sim import _hartmann_options, _options, _paw_options


def _provider(name: str, options: type, home: str) -> facesheet.Provider:
    """The module `home` needs SciPy, so it loads only when its `build` is wanted."""

    def build(values: Any, context: facesheet.Context) -> object:
        return import_module(f"facesheet_sim.{home}").build(values, context)

    return facesheet.Provider(name, options, build)


@facesheet.hookimpl
def facesheet_mirrors() -> Iterator[facesheet.Provider]:
    yield _provider("sim-mems", _options.MemsOptions, "_plate")
    yield _provider("sim-segmented", _options.SegmentedOptions, "_segments")
    yield _provider("sim-piezo", _options.PiezoOptions, "_piezo")


@facesheet.hookimpl
def facesheet_sensors() -> Iterator[facesheet.Provider]:
    yield _provider("sim-surface", _options.SurfaceOptions, "_surface")


@facesheet.hookimpl
def facesheet_cameras() -> Iterator[facesheet.Provider]:
    yield _provider("sim-paw", _paw_options.PawOptions, "_paw")
    yield _provider("sim-hartmann", _hartmann_options.HartmannOptions, "_hartmann")
