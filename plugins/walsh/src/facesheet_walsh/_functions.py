"""One-dimensional Walsh functions."""

import numpy as np

import facesheet
from facesheet import Array


def blocks_for(count: int) -> int:
    """The first `count` functions are constant on this many equal blocks."""
    return 1 << (count - 1).bit_length()


def walsh_rows(count: int) -> Array:
    """The first `count` functions in sequency order, one value a block."""
    blocks = blocks_for(count)
    gray = np.arange(count) ^ (np.arange(count) >> 1)
    rows = np.ones((count, blocks))
    # Each bit of the Gray code multiplies in a square wave of twice the last one's frequency.
    for bit in range(blocks.bit_length() - 1):
        wave = 1 - 2 * (np.arange(blocks) // (blocks >> (bit + 1)) % 2)
        rows[(gray >> bit) % 2 == 1] *= wave
    return rows


def labels_by_columns(rows: int, columns: int, context: facesheet.Context) -> list[str]:
    """The labels "p,q" from 1, with p running fastest, if a model of so many modes can fit."""
    layout = None if context.mirror is None else context.mirror.spec.layout
    actuators = 0 if layout is None else layout.count
    context.reserve(
        rows * columns * (100.0 + 32 * actuators), f"a model of {rows * columns:,} modes"
    )
    return [f"{p},{q}" for q in range(1, columns + 1) for p in range(1, rows + 1)]
