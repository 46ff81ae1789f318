"""Files for other programs. An earlier file is kept under a numbered name, which is returned."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.formats import FileData
from facesheet._contract.types import Array
from facesheet._files.atomic import set_aside, write_atomically
from facesheet._files.kinds import blaming, writer_for


def write_arrays(path: Path, arrays: Mapping[str, FileData]) -> Path | None:
    """Store named arrays in the format that the suffix stands for."""
    file_format = writer_for(path)

    def write(scratch: Path) -> None:
        assert file_format.write is not None
        with blaming(file_format, path):
            file_format.write(scratch, arrays)

    return _replace(path, write)


def write_flat(path: Path, command: Array) -> Path | None:
    """As BMC's flat files: one plain decimal a line, CRLF, and so no room for a format number."""
    text = "".join(f"{np.format_float_positional(value, trim='-')}\r\n" for value in command)
    return _replace(path, lambda scratch: scratch.write_bytes(text.encode("ascii")))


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
