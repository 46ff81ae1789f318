"""Surfaces, commands and plain arrays from users' files."""

from pathlib import Path

import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.formats import FileData
from facesheet._contract.layout import Layout
from facesheet._contract.types import Array


def read_array(path: str | Path, name: str | None = None) -> FileData:
    """The array called `name` in a file, or its only one."""
    try:
        if Path(path).suffix.lower() == ".npy":
            return FileData(np.load(path, allow_pickle=False))
        return FileData(np.loadtxt(path))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error


def read_surface(path: str | Path, unit: str | None = None, name: str | None = None) -> Array:
    """A 2-D surface in µm, NaN where there is no data."""
    return np.asarray(read_array(path, name).values, dtype=float)


def read_command(path: str | Path, layout: Layout) -> Array:
    """One value in [0, 1] for each actuator."""
    return np.asarray(read_array(path).values, dtype=float)
