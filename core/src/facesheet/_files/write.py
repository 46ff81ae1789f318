"""Files for other programs. An earlier file is kept under a numbered name, which is returned."""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from facesheet._contract.errors import InputError
from facesheet._contract.formats import FileData
from facesheet._files.atomic import set_aside, write_atomically
from facesheet._files.flat import flat_bytes
from facesheet._files.kinds import blaming, writer_for

FORMAT = 1
FLAT_SUFFIXES = (".txt", ".csv")


def write_command(path: str | Path, command: ArrayLike) -> Path | None:
    """In the format of the suffix. An earlier file is kept under a name that is returned."""
    path, values = Path(path), np.asarray(command, dtype=float)
    if path.suffix.lower() in FLAT_SUFFIXES:
        data = flat_bytes(values)
    elif path.suffix.lower() == ".npy":
        np.save(buffer := io.BytesIO(), values)
        data = buffer.getvalue()
    else:
        return write_arrays(path, "command", {"command": FileData(values, "fraction")})
    return _replace(path, lambda scratch: scratch.write_bytes(data))


def write_arrays(path: Path, content: str, arrays: Mapping[str, FileData]) -> Path | None:
    """Store named arrays, and what they are, in the format that the suffix stands for."""
    file_format = writer_for(path)
    about = {"format": FileData(np.asarray(FORMAT)), "content": FileData(np.asarray(content))}

    def write(scratch: Path) -> None:
        assert file_format.write is not None
        with blaming(file_format, path):
            file_format.write(scratch, {**about, **arrays})

    return _replace(path, write)


def _replace(path: Path, write: Callable[[Path], object]) -> Path | None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with write_atomically(path) as scratch:
            scratch.touch()  # so that a folder that cannot be written is not blamed on a plugin
            write(scratch)
            return set_aside(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Name another place.") from error
