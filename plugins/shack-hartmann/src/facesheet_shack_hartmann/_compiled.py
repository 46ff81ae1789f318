"""One look of `Windows` as plain loops, for numba."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from facesheet_shack_hartmann._formulas import mended, step_to_peak
from facesheet_shack_hartmann._points import Counts, Floats, Points

_BATCH = 128  # windows at a time, so that they stay in the nearest cache


@functools.cache
def compiled() -> Callable[..., Any] | None:
    """`look`, or None without numba. The first call for each type of frame takes seconds."""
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
    window: tuple[int, float, float],
    levels: tuple[float, float, float, float],
) -> tuple[Any, ...]:
    """The inner loops run across windows, and indices are unsigned, so that they vectorize."""
    width, sigma, near = window[0], np.float32(window[1]), np.float32(window[2])
    spill, dark, least = np.float32(levels[0]), np.float32(levels[1]), np.float32(levels[2])
    count, size, half = len(middles), width * width, np.float32((width - 1) / 2)
    positions = np.empty(count, np.complex128)
    numbers, flags = np.empty((2, count), np.float32), np.empty((3, count), np.bool_)
    counts, zero = frame.reshape(frame.size), np.float32(0)
    lefts, tops = np.zeros(_BATCH, np.int64), np.zeros(_BATCH, np.int64)
    light, sums = np.empty((size, _BATCH), np.float32), np.empty((8, _BATCH), np.float32)
    firsts, raw = np.empty(_BATCH, np.uint64), np.empty(_BATCH, frame.dtype)
    for begin in range(0, count, _BATCH):
        lanes = min(_BATCH, count - begin)
        for n in range(lanes):
            middle = middles[begin + n]
            lefts[n] = min(max(int(np.rint(middle.real - half)), 0), frame.shape[1] - width)
            tops[n] = min(max(int(np.rint(middle.imag - half)), 0), frame.shape[0] - width)
            firsts[n] = tops[n] * frame.shape[1] + lefts[n]
        for pixel in range(size):
            shifted = counts[pixel // width * frame.shape[1] + pixel % width :]
            for n in range(lanes):
                raw[n] = shifted[firsts[n]]
            for n in range(lanes):
                light[pixel, n] = np.float32(raw[n]) - dark

        sums[:] = zero
        for pixel in range(size):
            back, on = (pixel - 1) % size, (pixel + 1) % size
            up, down = (pixel - width) % size, (pixel + width) % size
            for n in range(lanes):
                beside = min(light[back, n] + light[on, n], light[up, n] + light[down, n])
                sums[6, n] = max(sums[6, n], spill * (light[pixel, n] - least) - max(beside, zero))
        for n in range(lanes):
            if sums[6, n] > 0:
                _mend(frame, light[:, n], tops[n], lefts[n], width, spill, dark, least)

        for pixel in range(size):
            f0, f1, f2 = filters[0, pixel], filters[1, pixel], filters[2, pixel]
            f3, f4, f5 = filters[3, pixel], filters[4, pixel], filters[5, pixel]
            for n in range(lanes):
                value = light[pixel, n]
                sums[0, n] += f0 * value
                sums[1, n] += f1 * value
                sums[2, n] += f2 * value
                sums[3, n] += f3 * value
                sums[4, n] += f4 * value
                sums[5, n] += f5 * value
                sums[7, n] = max(sums[7, n], value)
        for n in range(lanes):
            spot, flux = np.uint64(begin + n), sums[0, n]
            right, lower, spread, peaked = step_to_peak(
                flux, sums[1, n], sums[2, n], sums[3, n], sums[4, n], sums[5, n]
            )
            x = lefts[n] + np.float64(half + min(max(sigma * right, -half), half))
            y = tops[n] + np.float64(half + min(max(sigma * lower, -half), half))
            positions[spot], numbers[0, spot], numbers[1, spot] = complex(x, y), flux, spread
            flags[0, spot], flags[1, spot] = peaked, sigma * max(abs(right), abs(lower)) < near
            flags[2, spot] = sums[7, n] >= np.float32(levels[3]) - dark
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
