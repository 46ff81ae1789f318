"""NumPy's .npy and .npz, judged by their headers before anything is allocated."""

from __future__ import annotations

import contextlib
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from facesheet import FileData, InputError

Choose = Callable[[Mapping[str, tuple[int, ...]]], str]

_DAMAGE = (
    *(ValueError, TypeError, EOFError, SyntaxError, tokenize.TokenError),
    *(OSError, RuntimeError, zipfile.BadZipFile, zlib.error),
)


def read_npy(path: Path, choose: Choose) -> FileData:
    with _checked(".npy"), path.open("rb") as file:
        choose({"": _header(file)[0]})
        return FileData(_numbers(file, path.stat().st_size))


def read_npz(path: Path, choose: Choose) -> FileData:
    with _checked(".npz"), zipfile.ZipFile(path) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        if not members and archive.namelist():
            raise InputError(
                "it is a workbook or an archive, and holds no NumPy arrays. "
                "Save the sheet as CSV, or unpack the archive."
            )
        shapes, texts = {}, {}
        for name, member in members.items():
            with archive.open(member) as file:
                shape, dtype = _header(file)
                if dtype.kind not in "SU":
                    shapes[name] = shape
                elif math.prod(shape) == 1 and dtype.itemsize < 1000:
                    file.seek(0)
                    text = npy.read_array(file, allow_pickle=False).item()
                    texts[name.lower()] = text if isinstance(text, str) else text.decode()
        name = choose(shapes)
        keys = (f"{name.lower()}_unit", "unit", "units")
        unit = next((texts[key] for key in keys if key in texts), None)
        with archive.open(members[name]) as file:
            return FileData(_numbers(file, members[name].file_size), unit)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return shape, dtype


def _numbers(file: IO[bytes], size_bytes: int) -> NDArray[Any]:
    file.seek(0)
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded. Save a plain array."
        )
    if dtype.kind not in "biufc":
        raise InputError(f"it holds {dtype}, not numbers. Save a plain array of numbers.")
    if (needed := file.tell() + math.prod(shape) * dtype.itemsize) > size_bytes:
        raise EOFError(f"{size_bytes:,} bytes of the {needed:,} that its header announces")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


@contextlib.contextmanager
def _checked(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"it is cut short, damaged or no {kind} file ({error}). Copy or save it again."
        ) from error
