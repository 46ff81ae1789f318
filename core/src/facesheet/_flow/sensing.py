"""Take frames from a sensor or a camera, and hold them to the contract."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from facesheet._contract.errors import DeviceError, FrameError
from facesheet._contract.types import Array
from facesheet._plugins.part import Part

log = logging.getLogger("facesheet")

ATTEMPTS = 5
T = TypeVar("T")


def with_retries(take: Callable[[], T]) -> T:
    """Call `take` until it raises no FrameError, a bounded number of times."""
    errors = []
    for _ in range(ATTEMPTS):
        try:
            return take()
        except FrameError as error:
            log.debug("bad frame: %s", error)
            # Only the text is kept: a traceback would keep a vendor's objects alive.
            errors.append(str(error))
    raise DeviceError(f"{ATTEMPTS} bad frames in a row. The first: {errors[0]}")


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
