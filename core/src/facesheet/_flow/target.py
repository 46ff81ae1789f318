"""Surfaces that a profile describes: the target and the reference."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from facesheet._contract.errors import InputError
from facesheet._contract.types import Array
from facesheet._files.read import read_surface
from facesheet._flow.free import SHAPES
from facesheet._profile.tables import SurfaceFile, TargetTable

# Where a Gaussian that is not cut short has fallen to 1e-14.
_FULL_RADIUS_SIGMAS = 8
_METRE_UM = 1e6


def from_file(table: SurfaceFile, shape: tuple[int, int], name: str) -> Array:
    if table.file is None:
        raise InputError(f"[{name}] needs a `file`.")
    surface = read_surface(table.file, table.unit, table.array, no_data=table.no_data)
    if surface.shape == shape:
        return surface
    if not table.resample:
        raise InputError(
            f"{name}.file {table.file} has the shape {surface.shape}, and the window is {shape}. "
            f"Match window.size to it, or set {name}.resample = true to stretch it."
        )
    return _resampled(surface, shape)


def from_array(values: ArrayLike, shape: tuple[int, int]) -> Array:
    try:
        given: Any = np.ma.asarray(values)
    except ValueError:
        raise InputError(f"a target must be a map of {shape}, with rows of one length.") from None
    if given.shape != shape or given.dtype.kind not in "fiu":
        raise InputError(
            f"a target must be real numbers in the window's shape {shape}, "
            f"not {given.dtype} in the shape {given.shape}."
        )
    surface: Array = np.ma.masked_invalid(given.astype(float)).filled(np.nan)
    if np.isnan(surface).all():
        raise InputError("the target has no finite pixel.")
    if (height := np.nanmax(np.abs(surface))) > _METRE_UM:
        raise InputError(f"the target reaches {height:g} µm. Give µm, and NaN for no data.")
    return surface


def ignorable(names: Collection[str]) -> tuple[str, ...]:
    given = (names,) if isinstance(names, str) else tuple(names)
    for name in given:
        if name not in SHAPES:
            raise InputError(f'{name!r} cannot be ignored. Use "piston", "tilt" or "defocus".')
    return given


def finished(surface: Array, table: TargetTable) -> Array:
    """Smoothed, offset and as a surface. The filter extends edges by their nearest value."""
    if table.smoothing_px:
        radius = table.smoothing_radius_px or math.ceil(_FULL_RADIUS_SIGMAS * table.smoothing_px)
        smooth = ndimage.gaussian_filter(
            _extended(surface), table.smoothing_px, mode="nearest", radius=radius
        )
        surface = np.where(np.isfinite(surface), smooth, np.nan)
    return (surface + table.offset_um) * table.to_surface


def _extended(surface: Array) -> Array:
    missing = ~np.isfinite(surface)
    if not missing.any():
        return surface
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    extended: Array = surface[tuple(nearest)]
    return extended


def _resampled(surface: Array, shape: tuple[int, int]) -> Array:
    """Stretch edge to edge, averaging first where pixels merge."""
    zoom = np.divide(shape, surface.shape)
    blur = np.maximum(1 / zoom - 1, 0) / math.sqrt(12)
    # An odd reflection carries slopes across the border, so that tilt survives to the edge.
    pad = math.ceil(4 * blur.max()) + 8
    padded = np.pad(_extended(surface), pad, mode="reflect", reflect_type="odd")
    axes = [
        (np.arange(size) + 0.5) / factor - 0.5 for size, factor in zip(shape, zoom, strict=True)
    ]
    points = np.array(np.meshgrid(*axes, indexing="ij"))
    heights = ndimage.map_coordinates(ndimage.gaussian_filter(padded, blur), points + pad)
    known = ndimage.map_coordinates(np.isfinite(surface), points, order=0, mode="nearest")
    return np.where(known, heights, np.nan)
