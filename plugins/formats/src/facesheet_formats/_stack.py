"""One map an actuator, however other software has stacked them."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from facesheet import Array, InputError, read_surface
from facesheet_formats._listing import files_at

_CLEARLY = 3  # times as rough the other way round


@attrs.frozen
class Form:
    """What the bench and the user say of a stack."""

    actuators: int
    sizes: list[tuple[int, ...]]
    """Those that a map may have: the window's and the frame's. Any, for a bench with no sensor."""
    axis: str | None
    pixels: str | None


def read_stack(
    path: Path, form: Form, unit: str | None, array: str | None, no_data: Any
) -> tuple[Array, list[str]]:
    """As [actuator, row, column] in µm, and what was assumed beyond the readers' own notes."""
    files = files_at(path, "maps")
    if len(files) not in (1, form.actuators):
        raise InputError(
            f"{path} has {len(files)} files, and the mirror has {form.actuators} actuators. Give "
            "a pattern that matches one file for each."
        )
    read = [read_surface(file, unit, array, no_data=no_data, stack=True) for file in files]
    notes: list[str] = []
    if len(files) > 1:
        if odd := [f for f, one in zip(files, read, strict=True) if one.shape != read[0].shape]:
            raise InputError(f"{odd[0]} has another shape than {files[0]}. Give maps of one size.")
        notes.append(f"the actuators are taken in the order {files[0].name} to {files[-1].name}.")
    maps = np.array(read) if len(files) > 1 else _arranged(read[0], form, path, notes)
    padding = (maps == 0).all(axis=0)
    if no_data is None and padding.any() and not padding.all():
        maps[:, padding] = np.nan
        notes.append(f"{padding.sum():,} pixels that are 0 in every map are taken as no data.")
    _check_are_changes(maps, path)
    return maps, notes


def _arranged(values: Array, form: Form, path: Path, notes: list[str]) -> Array:
    count, shape = form.actuators, " × ".join(map(str, values.shape))
    if values.ndim == 2 and not form.pixels and form.axis != "last":
        for size in form.sizes:
            if values.shape == (count * size[0], size[1]):  # one below another, as text holds them
                return values.reshape(count, *size)
    ways = {"first": values, "last": np.moveaxis(values, -1, 0)}
    ways = {axis: v for axis, v in ways.items() if len(v) == count and form.axis in (None, axis)}
    if len(ways) > 1:
        ways = {axis: v for axis, v in ways.items() if v.shape[1:] in form.sizes} or ways
    if not ways:
        raise InputError(
            f"{path} holds an array of {shape}, and the mirror has {count} actuators. Give one map "
            f"for each, along the {form.axis or 'first or the last'} axis."
        )
    if len(ways) > 1 and values.ndim == 3:
        rough = {axis: _roughness(maps) for axis, maps in ways.items()}
        axis = min(rough, key=rough.__getitem__)
        if _CLEARLY * rough[axis] < max(rough.values()):
            ways = {axis: ways[axis]}
            notes.append(
                f"the {axis} axis is taken for the actuators', as the maps are then smooth."
            )
    if len(ways) > 1:
        raise InputError(
            f"{path} holds an array of {shape}, whose first or last axis could count the {count} "
            "actuators. Say which with --axis."
        )
    (maps,) = ways.values()
    if maps.ndim == 3:
        return maps
    sizes = [size for size in form.sizes if math.prod(size) == maps.shape[1]]
    if not sizes:
        raise InputError(
            f"{path} holds a matrix of {shape}, with a value for neither each pixel of the window "
            "nor of the frame. Slopes and modes cannot be imported: save a map for each actuator."
        )
    if form.pixels is None:
        raise InputError(
            f"{path} holds a matrix of {shape}, in which each map is strung out. Say --pixels rows "
            "if row by row, as NumPy does, or --pixels columns, as MATLAB does."
        )
    rows, columns = sizes[0]
    if form.pixels == "rows":
        return maps.reshape(count, rows, columns)
    return maps.reshape(count, columns, rows).swapaxes(1, 2)


def _roughness(maps: Array) -> float:
    """A mirror bends little from pixel to pixel, and much from one actuator's map to the next."""
    bends = [np.abs(np.diff(maps, 2, axis=axis)) for axis in (1, 2)]
    return max(float(np.nansum(bend) / max(np.isfinite(bend).sum(), 1)) for bend in bends)


def _check_are_changes(maps: Array, path: Path) -> None:
    """Actuators differ, so maps that are much alike still hold the shape at rest."""
    seen = maps[:, np.isfinite(maps).all(axis=0)][:, :: max(maps[0].size // 4096, 1)]
    if len(maps) > 3 and seen.size:
        seen = seen - seen.mean(axis=1, keepdims=True)
        if np.mean(seen.mean(axis=0) ** 2) > 0.9 * np.mean(seen**2):
            raise InputError(
                f"the maps of {path} are nearly all the same, as surfaces are that still hold the "
                "shape at rest. Subtract that, so that each is the change that one actuator makes."
            )
