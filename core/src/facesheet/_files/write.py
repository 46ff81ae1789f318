"""Files for other programs. An earlier file is kept under a numbered name, which is returned."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path

from facesheet._contract.errors import InputError
from facesheet._contract.formats import FileData
from facesheet._contract.types import Array
from facesheet._files.atomic import set_aside, write_atomically
from facesheet._files.flat import flat_bytes
from facesheet._files.kinds import blaming, writer_for


def write_arrays(path: Path, arrays: Mapping[str, FileData]) -> Path | None:
    """Store named arrays in the format that the suffix stands for."""
    file_format = writer_for(path)

    def write(scratch: Path) -> None:
        assert file_format.write is not None
        with blaming(file_format, path):
            file_format.write(scratch, arrays)

    return replace_file(path, write)


def write_flat(path: Path, command: Array) -> Path | None:
    return replace_file(path, lambda scratch: scratch.write_bytes(flat_bytes(command)))


def replace_file(path: Path, write: Callable[[Path], object]) -> Path | None:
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
