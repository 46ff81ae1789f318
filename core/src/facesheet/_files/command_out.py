"""Save a command, for `facesheet apply` and for other programs."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from facesheet._contract.formats import FileData
from facesheet._files.write import replace_file, write_arrays, write_flat

FORMAT = 1


def write_command(path: str | Path, command: ArrayLike) -> Path | None:
    """In the format of the suffix. An earlier file is kept under a name that is returned."""
    path, values = Path(path), np.asarray(command, dtype=float)
    if path.suffix.lower() in (".txt", ".csv"):
        return write_flat(path, values)
    if path.suffix.lower() == ".npy":
        return replace_file(path, lambda scratch: scratch.write_bytes(_npy(values)))
    about = {"format": FileData(np.asarray(FORMAT)), "content": FileData(np.asarray("command"))}
    return write_arrays(path, {**about, "command": FileData(values, "fraction")})


def _npy(values: ArrayLike) -> bytes:
    np.save(buffer := io.BytesIO(), values)
    return buffer.getvalue()
