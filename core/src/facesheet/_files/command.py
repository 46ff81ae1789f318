"""Turn a file's array into one value for each actuator."""

from __future__ import annotations

import re

import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.formats import FileData
from facesheet._contract.layout import Layout
from facesheet._contract.types import Array
from facesheet._files.cells import Line, shown
from facesheet._files.loading import size_of
from facesheet._files.units import micrometres_in

_NO_FRACTION = re.compile(r"(?i)m?v|volts?|(dac )?counts?|dac|adu|%|percent")
_HIGHEST_VOLTS = 300


def fits(shape: tuple[int, ...], layout: Layout) -> bool:
    """True of a row, a column and the mirror's grid."""
    forms = [(layout.count,), *([] if layout.mask is None else [layout.mask.shape])]
    return _squeezed(shape) in map(_squeezed, forms)


def in_actuator_order(data: FileData, layout: Layout, title: Line | None) -> Array:
    values = data.values.astype(np.float64)
    if not fits(values.shape, layout):
        raise InputError(_wrong_count(values, layout, title))
    if layout.mask is not None and values.size != layout.count:
        values = values.reshape(layout.mask.shape)[layout.mask]
    command = values.ravel()
    if data.unit and (_NO_FRACTION.fullmatch(data.unit) or micrometres_in(data.unit)):
        raise InputError(
            f"it gives its unit as {data.unit!r}, and a command is a fraction of full drive, from "
            "0 to 1. Convert volts, DAC counts or heights to that."
        )
    if not np.isfinite(command).all():
        actuator = np.flatnonzero(~np.isfinite(command))[0]
        raise InputError(
            f"the value for actuator {actuator} (counted from 0) is missing or not finite "
            f"({command[actuator]}). Give every actuator a number from 0 to 1."
        )
    if (outside := np.flatnonzero((command < 0) | (command > 1))).size:
        raise InputError(
            f"a command lies in the range 0 to 1, and actuator {outside[0]} (counted from 0) has "
            f"{float(command[outside[0]])!r}. {_likely_cause(command)} Nothing is clipped."
        )
    return command


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _wrong_count(values: Array, layout: Layout, title: Line | None) -> str:
    shape = f" as {size_of(values.shape)}" if len(_squeezed(values.shape)) > 1 else ""
    grid = "" if layout.mask is None else f", or a grid of {size_of(layout.mask.shape)}"
    cure = f"Give one column or one row of {layout.count}{grid}."
    if title is not None and values.size < layout.count:
        cure = f"Line {title.number}, {shown(title.text)}, is no number and was skipped. {cure}"
    elif values.size == layout.count + 1:
        cure = f"If the first is a heading, start its line with #. {cure}"
    return (
        f"it holds {values.size} values{shape}, and the mirror has {layout.count} actuators. {cure}"
    )


def _likely_cause(command: Array) -> str:
    low, high = command.min(), command.max()
    span = f"The values run from {low:g} to {high:g}"
    if low < 0 and max(-low, high) <= 1:
        return (
            f"{span}: add offsets to the flat that they are meant for, "
            "and write a bipolar command c as (c + 1) / 2."
        )
    if np.median(np.abs(command[command != 0])) <= 1 or max(-low, high) < 2:
        return f"{span}: correct those outside the range."
    if high > _HIGHEST_VOLTS and not np.any(command % 1):
        return f"{span}, like DAC counts: divide them by the full scale, such as 16383 or 65535."
    return f"{span}, like volts: divide them by the mirror's maximum voltage (per cent, by 100)."
