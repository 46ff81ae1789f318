"""One look of `Windows` as plain loops, for numba."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from facesheet_shack_hartmann._formulas import mended, step_to_peak
from facesheet_shack_hartmann._points import Counts, Floats, Points

_at = np.uint64
_BATCH = 32  # windows at a time, so that they stay in the nearest cache


@functools.cache
def compiled() -> Callable[..., Any] | None:
    """`look`, or None without numba. Each new width or type of frame takes seconds, once."""
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return None
    options = {"fastmath": {"reassoc", "contract", "nnan", "nsz"}, "error_model": "numpy"}
    for helper in (mended, step_to_peak, _mend):
        numba.extending.register_jitable(**options)(helper)
    try:
        kernel: Callable[..., Any] = numba.njit(look, nogil=True, cache=True, **options)
    except RuntimeError:  # it has nowhere to keep the machine code
        kernel = numba.njit(look, nogil=True, **options)
    return kernel


def look(
    frame: Counts,
    middles: Points,
    filters: Floats,
    window: tuple[tuple[int, ...], float, float],
    levels: tuple[float, float, float, float],
) -> tuple[Any, ...]:
    """Loops run over a window's pixels, with unsigned indices, so that they vectorize.

    The width comes as a tuple's length, which is a constant to the compiler.
    """
    width, sigma, near = len(window[0]), np.float32(window[1]), np.float32(window[2])
    spill, dark, least = np.float32(levels[0]), np.float32(levels[1]), np.float32(levels[2])
    count, size, half = len(middles), width * width, np.float32((width - 1) / 2)
    counts, zero, columns = frame.reshape(frame.size), np.float32(0), frame.shape[1]
    lefts, tops = np.empty(count, np.int64), np.empty(count, np.int64)
    for spot in range(count):
        lefts[spot] = min(max(int(np.rint(middles[spot].real - half)), 0), columns - width)
        tops[spot] = min(max(int(np.rint(middles[spot].imag - half)), 0), len(frame) - width)

    sums, light = np.empty((7, count), np.float32), np.zeros((_BATCH + 2) * size, np.float32)
    for begin in range(0, count, _BATCH):
        batch = range(min(_BATCH, count - begin))
        for n in batch:
            first = tops[begin + n] * columns + lefts[begin + n]
            for row in range(width):
                source, target = _at(first + row * columns), _at((n + 1) * size + row * width)
                for column in range(width):
                    light[target + _at(column)] = np.float32(counts[source + _at(column)]) - dark
        for n in batch:
            spot, start, hot = begin + n, (n + 1) * size, 0
            for pixel in range(size):  # the ends of rows meet, so this suspects too many
                across = light[_at(start + pixel - 1)] + light[_at(start + pixel + 1)]
                down = light[_at(start + pixel - width)] + light[_at(start + pixel + width)]
                hot += spill * (light[_at(start + pixel)] - least) > max(min(across, down), zero)
            if hot:
                _mend(frame, light[start:], tops[spot], lefts[spot], width, spill, dark, least)
            flux = x = y = xx = yy = xy = full = zero
            for pixel in range(size):
                value = light[_at(start + pixel)]
                flux, x = flux + filters[0, pixel] * value, x + filters[1, pixel] * value
                y, xx = y + filters[2, pixel] * value, xx + filters[3, pixel] * value
                yy, xy = yy + filters[4, pixel] * value, xy + filters[5, pixel] * value
                full += np.float32(value >= np.float32(levels[3]) - dark)
            for which, total in enumerate((flux, x, y, xx, yy, xy, full)):
                sums[which, spot] = total

    positions, spreads = np.empty(count, np.complex128), np.empty(count, np.float32)
    peaked, centred = np.empty(count, np.bool_), np.empty(count, np.bool_)
    for n in range(count):
        right, lower, spreads[n], peaked[n] = step_to_peak(
            sums[0, n], sums[1, n], sums[2, n], sums[3, n], sums[4, n], sums[5, n]
        )
        positions[n] = complex(
            lefts[n] + np.float64(half + min(max(sigma * right, -half), half)),
            tops[n] + np.float64(half + min(max(sigma * lower, -half), half)),
        )
        centred[n] = sigma * max(abs(right), abs(lower)) < near
    return positions, sums[0], spreads, peaked, centred, sums[6] > 0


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
