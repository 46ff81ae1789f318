"""Take frames from a sensor or a camera, and hold them to the contract."""

from __future__ import annotations

import itertools
import logging
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from facesheet._contract.errors import DeviceError, FrameError
from facesheet._contract.types import Array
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
        if attempt >= ATTEMPTS:
            if time.monotonic() - began >= patience_s:
                break
            time.sleep(_PAUSE_S)
    raise NoData(attempt, patience_s, first)


def measure(sensor: Part, shape: tuple[int, int]) -> Array:
    """One whole frame, which still belongs to the sensor."""
    frame = sensor.call("measure")
    if isinstance(frame, np.ma.MaskedArray):
        frame = np.ma.filled(frame.astype(float), np.nan)
    if not isinstance(frame, np.ndarray) or frame.dtype.kind not in "fiu":
        found = getattr(frame, "dtype", type(frame).__name__)
        raise sensor.breach(f"measure() must return an array of real numbers, not {found}.")
    if frame.shape != shape:
        raise sensor.breach(f"measure() gave the shape {frame.shape}, and its spec says {shape}.")
    return frame
