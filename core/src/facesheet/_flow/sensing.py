"""Take frames from a sensor or a camera, and hold them to the contract."""

from __future__ import annotations

import itertools
import logging
import math
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from facesheet._contract.errors import DeviceError, FrameError
from facesheet._contract.signal import Signal, SurfaceMap
from facesheet._contract.types import Array
from facesheet._flow.window import Window
from facesheet._plugins.part import Part

log = logging.getLogger("facesheet")

ATTEMPTS = 5
_PAUSE_S = 0.005  # a sensor that refuses at once must not be asked in a spin
T = TypeVar("T")


class NoData(DeviceError):
    """Bad frames, for longer than one may wait."""

    def __init__(self, frames: int, waited_s: float, first: str) -> None:
        waited = f", for run.patience_s = {waited_s:g} s" if waited_s else ""
        super().__init__(f"{frames} bad frames in a row{waited}. The first: {first}")
        self.first = first


def with_retries(take: Callable[[], T], patience_s: float = 0.0) -> T:
    """Call `take` until it raises no FrameError: a few times, and on until patience runs out."""
    first, began = "", time.monotonic()
    for attempt in itertools.count(1):
        try:
            return take()
        except FrameError as error:
            log.debug("bad frame: %s", error)
            # Only the text is kept: a traceback would keep a vendor's objects alive.
            first = first or str(error)
        except DeviceError as error:
            if first:  # as when a recording runs out while its frames are refused
                error.args = (f"a frame was refused: {first} On trying again, {error}",)
            raise
        if attempt >= ATTEMPTS:
            if time.monotonic() - began >= patience_s:
                break
            time.sleep(_PAUSE_S)
    raise NoData(attempt, patience_s, first) from FrameError(first)


def measure(sensor: Part, shape: tuple[int, int]) -> Array:
    """One whole frame, which still belongs to the sensor."""
    return _checked(sensor, "measure", sensor.call("measure"), shape)


def look(sensor: Part, window: Window) -> Array:
    """A copy of the window of one frame. A sensor may spare itself the rest."""
    if not callable(getattr(sensor.instance, "measure_region", None)):
        return window.crop(measure(sensor, window.frame_shape))
    region = sensor.call("measure_region", window.region)
    return window.referred(_checked(sensor, "measure_region", region, window.shape))


def signal(sensor: Part, window: Window, known: Signal | None = None) -> Signal:
    """One frame in short, with values of its own. A `known` one has passed these checks."""
    taken = sensor.call("signal")
    if not (isinstance(taken, Signal) and isinstance(taken.map, SurfaceMap)):
        raise sensor.breach("signal() must return a facesheet.Signal with a SurfaceMap.")
    values = np.array(taken.values, np.float64)
    if known is None or known.map is not taken.map or known.values.shape != values.shape:
        _check_sizes(sensor, values, taken.map, window.frame_shape)
    if not math.isfinite(values.dot(values)):
        raise FrameError("the sensor's signal is not finite.")
    return Signal(values, taken.map)


def _check_sizes(sensor: Part, values: Array, map: SurfaceMap, shape: tuple[int, int]) -> None:
    matrix, fit = map.matrix, map.fit
    chain = matrix.shape if fit is None else (*matrix.shape, *fit.shape)
    needed = math.prod(shape), *(() if fit is None else [fit.shape[0]] * 2), *values.shape
    if (np.shape(map.valid), chain) != (shape, needed):
        raise sensor.breach(
            f"signal() gave {values.shape} values, a matrix of {chain} and a mask of "
            f"{np.shape(map.valid)}, and its spec says {shape}."
        )


def _checked(sensor: Part, method: str, frame: object, shape: tuple[int, int]) -> Array:
    if isinstance(frame, np.ma.MaskedArray):
        frame = np.ma.filled(frame.astype(float), np.nan)
    if not isinstance(frame, np.ndarray) or frame.dtype.kind not in "fiu":
        found = getattr(frame, "dtype", type(frame).__name__)
        raise sensor.breach(f"{method}() must return an array of real numbers, not {found}.")
    if frame.shape != shape:
        raise sensor.breach(f"{method}() gave the shape {frame.shape}, and its spec says {shape}.")
    return frame
