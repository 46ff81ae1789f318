"""Axes that move on their own, each within its range."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

import facesheet


def layout(count: int) -> facesheet.Layout:
    return facesheet.Layout.from_positions([(0, axis) for axis in range(count)], neighbours=[])


def scaled(command: facesheet.Array, ranges: Sequence[tuple[float, float]]) -> list[float]:
    """A command in the device's own unit."""
    if not ranges:
        raise facesheet.DeviceError("the mirror is not open.")
    fractions = np.asarray(command, dtype=np.float64)
    if fractions.shape != (len(ranges),) or not np.all((fractions >= 0) & (fractions <= 1)):
        raise facesheet.InputError(
            f"this mirror takes {len(ranges)} finite values from 0 to 1. Nothing was sent."
        )
    low, high = np.transpose(ranges)
    values: list[float] = np.clip(np.round(low + fractions * (high - low), 8), low, high).tolist()
    return values


def try_all(steps: Iterable[Callable[[], object]]) -> None:
    """Take every step of a shutdown, and then raise the first fault."""
    faults = []
    for step in steps:
        try:
            step()
        except facesheet.DeviceError as fault:
            faults.append(fault)
    if faults:
        raise faults[0]
