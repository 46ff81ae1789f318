"""`Windows.follow` as one loop, for numba."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from facesheet_shack_hartmann._formulas import mended, step_to_peak
from facesheet_shack_hartmann._points import Counts, Floats, Points


@functools.cache
def compiled() -> Callable[..., Any] | None:
    """`follow`, or None without numba. The first call for each type of frame takes seconds."""
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return None
    options = {"fastmath": {"reassoc", "contract", "nnan", "nsz"}, "error_model": "numpy"}
    for helper in (mended, step_to_peak, _mend):
        numba.extending.register_jitable(**options)(helper)
    try:
        kernel: Callable[..., Any] = numba.njit(follow, nogil=True, cache=True, **options)
    except RuntimeError:  # it has nowhere to keep the machine code
        kernel = numba.njit(follow, nogil=True, **options)
    return kernel


def follow(
    frame: Counts,
    starts: Points,
    filters: Floats,
    window: tuple[int, float, float, int],
    levels: tuple[float, float, float, float, float],
) -> tuple[Any, ...]:
    width, sigma, near, passes = window
    spill, dark, least = np.float32(levels[0]), np.float32(levels[1]), np.float32(levels[2])
    least_flux, full_scale = levels[3], np.float32(levels[4])
    count, half, zero = len(starts), (width - 1) / 2, np.float32(0)
    positions = np.empty(count, np.complex128)
    numbers, flags = np.empty((2, count), np.float32), np.empty((3, count), np.bool_)
    # Unsigned indices spare each access a test for a negative one, and so let the loops vectorize.
    side, size, one = np.uint64(width), np.uint64(width * width), np.uint64(1)
    counts, columns = frame.reshape(frame.size), np.uint64(frame.shape[1])
    padded = np.zeros(width * (width + 2), np.float32)
    light = padded[width:-width]
    for spot in range(count):
        x, y = starts[spot].real, starts[spot].imag
        for _ in range(passes):
            left = min(max(int(np.rint(x - half)), 0), frame.shape[1] - width)
            top = min(max(int(np.rint(y - half)), 0), frame.shape[0] - width)
            first = np.uint64(top * frame.shape[1] + left)
            for row in range(side):
                source, target = first + np.uint64(row) * columns, np.uint64(row) * side
                for column in range(side):
                    light[target + np.uint64(column)] = (
                        np.float32(counts[source + np.uint64(column)]) - dark
                    )
            suspects = zero
            for pixel in range(size):
                at = np.uint64(pixel) + side
                beside = min(
                    padded[at - one] + padded[at + one], padded[at - side] + padded[at + side]
                )
                suspects += max(spill * (padded[at] - least) - max(beside, zero), zero)
            if suspects:
                _mend(frame, light, top, left, width, spill, dark, least)
            flux = mx = my = xx = yy = xy = clipped = zero
            for pixel in range(size):
                value = light[pixel]
                flux += filters[0, pixel] * value
                mx += filters[1, pixel] * value
                my += filters[2, pixel] * value
                xx += filters[3, pixel] * value
                yy += filters[4, pixel] * value
                xy += filters[5, pixel] * value
                clipped += np.float32(value >= full_scale - dark)
            right, lower, spread, peaked = step_to_peak(flux, mx, my, xx, yy, xy)
            centred = sigma * max(abs(right), abs(lower)) < near
            x = left + half + min(max(sigma * right, -half), half)
            y = top + half + min(max(sigma * lower, -half), half)
            if centred or not flux > least_flux:
                break
        positions[spot], numbers[0, spot], numbers[1, spot] = complex(x, y), flux, spread
        flags[0, spot], flags[1, spot], flags[2, spot] = peaked, centred, clipped > 0
    return positions, numbers[0], numbers[1], flags[0], flags[1], flags[2]


def _mend(
    frame: Counts, light: Floats, top: int, left: int, width: int, spill: Any, dark: Any, least: Any
) -> None:
    last_row, last_column = frame.shape[0] - 1, frame.shape[1] - 1
    for pixel in range(width * width):
        if light[pixel] > least:
            row, column = top + pixel // width, left + pixel % width
            up, down = abs(row - 1), last_row - abs(last_row - row - 1)
            back, on = abs(column - 1), last_column - abs(last_column - column - 1)
            light[pixel] = mended(
                light[pixel],
                float(frame[row, back]) + float(frame[row, on]) - 2 * dark,
                float(frame[up, column]) + float(frame[down, column]) - 2 * dark,
                float(frame[up, back])
                + float(frame[up, on])
                - 4 * dark
                + (float(frame[down, back]) + float(frame[down, on])),
                spill,
                least,
            )
