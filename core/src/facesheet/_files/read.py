"""Surfaces, commands and plain arrays from users' files."""

from __future__ import annotations

from pathlib import Path

import attrs
import numpy as np
from numpy.typing import ArrayLike

from facesheet._contract.formats import FileData
from facesheet._contract.layout import Layout
from facesheet._contract.types import Array
from facesheet._files import command, masks
from facesheet._files.context import Notes, current
from facesheet._files.flat import is_exported
from facesheet._files.gaps import GapValue
from facesheet._files.loading import Found, Wanted, about, load
from facesheet._files.scale import Scale, Scaling
from facesheet._files.surface import heights_um

_COMMAND_TEXT_LIMIT_BYTES = 2_000_000


def read_array(path: str | Path, name: str | None = None) -> FileData:
    """The array called `name` in a file, or its only one, in the type that it is stored in."""
    data = load(Path(path), Wanted(name))[0]
    for remark in data.notes:
        Notes(Path(path)).warn(remark)
    return data


def read_surface(
    path: str | Path,
    unit: str | None = None,
    name: str | None = None,
    *,
    no_data: GapValue = None,
    stack: bool = False,
) -> Array:
    """A 2-D surface in µm, NaN where there is no data. `unit` is that of the file's values.

    `no_data` is the value that marks a missing pixel, or "none"; by default the map shows it.
    With `stack`, the array may be 3-D, and is not judged as one map: zeros round it stay.
    """
    path = Path(path)
    notes = Notes(path)
    wanted = Wanted(name, beside=masks.is_mask_name)
    data, found = load(path, attrs.evolve(wanted, fits=_is_stack) if stack else wanted)
    if _is_our_result(found):
        data = attrs.evolve(data, unit=data.unit or "um")
        no_data = "none" if no_data is None else no_data
    data = masks.with_own_mask(path, data, found, notes)
    with about(path):
        return heights_um(data, unit, no_data, stack, notes)


def read_command(
    path: str | Path,
    layout: Layout,
    *,
    scale: Scale | None = None,
    scale_key: str = "scale",
    rest: ArrayLike = 0.0,
    exponent: float = 1.0,
) -> Array:
    """One value in [0, 1] for each actuator, from a column, a row or the mirror's grid.

    `scale` says how the values are meant, and messages call it `scale_key`. `rest` and `exponent`
    are the mirror's. While a bench is built or opened, its [drive] gives the gain for µm and volts.
    """
    gain = current().gain
    exponent = gain.exponent or exponent
    scaling = Scaling(scale=scale, key=scale_key, rest=rest, exponent=exponent, gain=gain)
    return read_scaled(Path(path), layout, scaling)


def read_scaled(
    path: Path, layout: Layout, scaling: Scaling, last_row_first: bool = False
) -> Array:
    wanted = Wanted(
        fits=lambda shape: command.fits(shape, layout),
        usual_name="command",
        how_to_choose="Call the right one `command`, or save it alone.",
        layout=layout,
        text_limit_bytes=_COMMAND_TEXT_LIMIT_BYTES,
    )
    (data, found), notes = load(path, wanted), Notes(path)
    with about(path):
        values = command.in_actuator_order(data, layout, last_row_first, notes)
        unit = data.unit
        if _is_our_result(found):
            unit = unit or "fraction"
        elif not scaling.scale and np.all(abs(values - 0.5) <= 0.5) and is_exported(path, values):
            notes.tell("it is written as `facesheet export` writes, and taken as fractions.")
            unit = "fraction"
        return scaling.fractions(values, unit, notes)


def _is_stack(shape: tuple[int, ...]) -> bool:
    return sum(length > 1 for length in shape) == 3


def _is_our_result(found: Found) -> bool:
    return {name.lower() for name in found.shapes} >= {"positions", "target_coefficients"}
