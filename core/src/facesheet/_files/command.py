"""Turn a file's array into one value for each actuator."""

from __future__ import annotations

import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.formats import FileData
from facesheet._contract.layout import Layout
from facesheet._contract.types import Array
from facesheet._files.context import Notes
from facesheet._files.loading import size_of


def fits(shape: tuple[int, ...], layout: Layout) -> bool:
    """True of a row, a column and the mirror's grid."""
    forms = [(layout.count,), *([] if layout.mask is None else [layout.mask.shape])]
    return _squeezed(shape) in map(_squeezed, forms)


def in_actuator_order(data: FileData, layout: Layout, last_row_first: bool, notes: Notes) -> Array:
    values = data.values.astype(np.float64)
    if not fits(values.shape, layout):
        raise InputError(_wrong_count(values, layout, data.notes))
    for remark in data.notes:
        notes.warn(remark)
    if layout.mask is not None and len(_squeezed(values.shape)) == 2:
        values = values.reshape(layout.mask.shape)[:: -1 if last_row_first else 1][layout.mask]
        row = "last" if last_row_first else "first"
        notes.tell(f"it is a grid, and the first actuator is taken to be in the file's {row} row.")
    elif last_row_first:
        raise InputError("it is a list, and only a grid has a last row. Do not ask for that first.")
    command = values.ravel()
    if not np.isfinite(command).all():
        actuator = np.flatnonzero(~np.isfinite(command))[0]
        raise InputError(
            f"the value for actuator {actuator} (counted from 0) is missing or not finite "
            f"({command[actuator]}). Give every actuator a number."
        )
    return command


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _wrong_count(values: Array, layout: Layout, remarks: tuple[str, ...]) -> str:
    shape = f" as {size_of(values.shape)}" if len(_squeezed(values.shape)) > 1 else ""
    grid = "" if layout.mask is None else f", or a grid of {size_of(layout.mask.shape)}"
    said = [remark[:1].upper() + remark[1:] for remark in remarks]
    if values.size == layout.count + 1:
        said.append("If the first is a heading, start its line with #.")
    said.append(f"Give one column or one row of {layout.count}{grid}.")
    return (
        f"it holds {values.size} values{shape}, and the mirror has {layout.count} actuators. "
        + " ".join(said)
    )
