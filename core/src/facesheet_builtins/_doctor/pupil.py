"""The [window] that fits the lit part of the sensor's frame."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
from scipy import ndimage

from facesheet import Array, Mask
from facesheet_builtins._doctor.findings import Chart

_SPECK = 0.02  # a patch with less of the light than this is a stray reflection
_SQUARE = (1 + math.pi / 4) / 2  # of its box, halfway from an ellipse's share to a rectangle's
_ROUND = 0.03  # axes that differ by less make a circle
_SPILL = 0.005  # of the window, which may lie beyond a ragged rim
_FILLED = 0.9


def check_pupil(lit: Mask, chart: Chart) -> None:
    table, inside = fit_window(lit)
    chart.facts["window"] = table
    filled = float(lit[inside].mean())
    message = (
        "the whole frame has data, which this covers:" if lit.all() else "this fits the light:"
    )
    if filled < _FILLED:
        message = f"this is {filled:.0%} lit, and window.mask can leave out the rest:"
    keys = [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    chart.add("pupil", "note", "\n".join([message, "[window]", *keys]))


def fit_window(lit: Mask) -> tuple[dict[str, Any], Mask]:
    """The table of the largest window within the pupil's outline, and its pixels in the frame."""
    outline = _outline(lit)
    points = np.argwhere(outline)
    low, high = points.min(axis=0), points.max(axis=0)
    oval = len(points) < _SQUARE * np.prod(high - low + 1)
    middle = points.mean(axis=0)
    # A filled ellipse is 4 standard deviations wide, and a rectangle √12.
    widths = np.sqrt(points.var(axis=0) + 1 / 12) * (4 if oval else math.sqrt(12))
    if oval and np.ptp(widths) < _ROUND * widths.max() + 1:
        widths[:] = widths.mean()
    for narrowest in range(round(widths.min()), 0, -1):
        shape = np.minimum(np.rint(widths * narrowest / round(widths.min())), lit.shape).astype(int)
        origin = np.clip(np.rint(middle - (shape - 1) / 2), 0, lit.shape - shape).astype(int)
        radius = _radius(lit.shape, origin, shape, oval)
        inside = radius <= 1
        if outline[inside].mean() >= 1 - _SPILL:
            break
    is_even = shape[0] == shape[1]
    table: dict[str, Any] = {
        "size": int(shape[0]) if is_even else shape.tolist(),
        "centre": (origin + shape // 2).tolist(),
        "aperture": "square" if not oval else "circle" if is_even else "ellipse",
    }
    if not oval:  # whose hole is round
        radius = _radius(
            lit.shape, origin + (shape - shape.min()) / 2, np.full(2, shape.min()), True
        )
    if hole := _hole(lit, radius, shape.min() / 2):
        table["obscuration"] = hole
    return table, inside & (radius >= hole)


def _outline(lit: Mask) -> Mask:
    """The lit area without specks, and with holes and a spider's vanes filled."""
    patches = ndimage.label(lit, np.ones((3, 3)))[0]
    areas = np.bincount(patches.ravel())
    areas[0] = 0
    outline: Mask = (areas >= min(_SPECK * areas.sum(), areas.max()))[patches]
    for axis in (0, 1, 0):
        ahead = np.logical_or.accumulate(outline, axis)
        outline = ahead & np.flip(np.logical_or.accumulate(np.flip(outline, axis), axis), axis)
    return outline


def _radius(frame: tuple[int, ...], origin: Array, shape: Array, oval: bool) -> Array:
    """For each pixel of the frame, with 1 on the window's edge."""
    y, x = (
        np.abs(np.arange(size) - first - (width - 1) / 2) / (width / 2)
        for size, first, width in zip(frame, origin, shape, strict=True)
    )
    radius: Array = (np.hypot if oval else np.maximum)(y[:, None], x)
    return radius


def _hole(lit: Mask, radius: Array, radius_px: float) -> float:
    """The share of the diameter that is dark at the centre. Vanes, which narrow, do not count."""
    within = radius < 1
    rings = (radius[within] * radius_px).astype(int)
    share = np.bincount(rings, lit[within]) / np.maximum(np.bincount(rings), 1)
    first = int(np.argmax(share > 0.5))
    if first < 2:  # a dead pixel or two
        return 0.0
    # A ragged edge is over within a few rings, whereas vanes thin out all the way to the rim.
    near = share[first : first + max(first // 2, 2)]
    edge = first + int(np.argmax(near >= 0.9 * near.max()))
    return min(math.ceil(100 * edge / radius_px) / 100, 0.99)
