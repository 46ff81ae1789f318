"""Take one array of real numbers out of a file of any format."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import attrs
import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.formats import FileData, FileFormat, Shapes
from facesheet._contract.layout import Layout
from facesheet._files.kinds import blaming, parser_for, reader_for
from facesheet._files.text import HEAD_BYTES, read_text
from facesheet._files.units import unit_in_name


def is_map(shape: tuple[int, ...]) -> bool:
    return sum(length > 1 for length in shape) >= 2


def size_of(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "1"


@attrs.frozen
class Wanted:
    """What the caller is after, which settles what a file leaves open."""

    name: str | None = None
    fits: Callable[[tuple[int, ...]], bool] = is_map
    usual_name: str | None = None
    beside: Callable[[str], bool] = lambda name: False
    """True of an array that only goes with the wanted one, as a mask does."""
    how_to_choose: str = "Name one with the key `array`, or with --array."
    layout: Layout | None = None
    text_limit_bytes: int = 100_000_000


@attrs.define
class Found:
    name: str = ""
    shapes: Shapes = attrs.Factory(dict)


def load(path: Path, wanted: Wanted) -> tuple[FileData, Found]:
    """The array, and its place among those of the file."""
    found = Found()

    def choose(shapes: Shapes) -> str:
        found.name, found.shapes = _choose(shapes, wanted), shapes
        return found.name

    with _memory_for(path):
        file_format = reader_for(path, head_of(path))
        if file_format is None:
            text = read_text(path, wanted.text_limit_bytes)
            file_format = parser_for(path, text)
            assert file_format.parse is not None
            with about(path), blaming(file_format, path):
                choose({"": (1,)})
                data = file_format.parse(text, wanted.layout)
        else:
            assert file_format.read is not None
            with about(path), blaming(file_format, path):
                data = file_format.read(path, choose)
    with about(path), blaming(file_format, path):
        return _plain(data, found.name), found


@contextlib.contextmanager
def about(path: Path) -> Iterator[None]:
    """Name the file in any complaint."""
    with _memory_for(path):
        try:
            yield
        except InputError as error:
            error.args = (f"{path}: {error}",)
            raise


@contextlib.contextmanager
def _memory_for(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(
            f"{path}: the memory ran out while it was read. Close other programs, "
            "crop or bin it, or save it as .npy or FITS."
        ) from None


def head_of(path: Path) -> bytes:
    try:
        if not path.is_file():
            found = f"{path} is not a file" if path.exists() else f"there is no file {path}"
            raise InputError(f"{found}. Check the path.")
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. Check that no other program holds it."
        ) from error
    if not head:
        raise InputError(f"{path} is empty. Copy or save it again.")
    return head


def _plain(data: FileData, name: str) -> FileData:
    """Real numbers in this machine's order, with NaN for what the reader masked."""
    values, unit = np.asarray(data.values), (data.unit or "").strip()
    if values.dtype.kind == "c":
        raise InputError("it holds complex numbers. Save the real heights or values alone.")
    if values.dtype.kind not in "biuf":
        raise InputError(f"it holds {values.dtype}, not numbers. Save a plain array of numbers.")
    _check_size(values.shape)
    if np.ma.is_masked(data.values):
        values = np.where(np.ma.getmaskarray(data.values), np.nan, values)
    native = values.astype(values.dtype.newbyteorder("="), order="C", copy=False)
    return attrs.evolve(data, values=native, unit=unit or unit_in_name(name))


def _choose(shapes: Shapes, wanted: Wanted) -> str:
    if not shapes:
        raise InputError("it holds no array of numbers. Check that it is the right file.")
    if wanted.name is None:
        arrays = [name for name in shapes if math.prod(shapes[name]) != 1] or list(shapes)
        fitting = [name for name in arrays if wanted.fits(shapes[name])]
        usual = [name for name in fitting if name.lower() == wanted.usual_name]
        fitting = fitting or arrays
        found = usual or [name for name in fitting if not wanted.beside(name)] or fitting
        if len(found) > 1:
            raise InputError(
                f"it holds several arrays: {_listed(found, shapes)}. {wanted.how_to_choose}"
            )
    elif list(shapes) == [""]:
        raise InputError(f"it holds one array, with no name. Do not ask for {wanted.name!r}.")
    else:
        found = _called(wanted.name, list(shapes))
        if len(found) != 1:
            raise InputError(
                f"it has no single array {wanted.name!r}. "
                f"Choose from {_listed(found or list(shapes), shapes)}."
            )
    _check_size(shapes[found[0]])
    return found[0]


def _called(name: str, names: list[str]) -> list[str]:
    """Exact matches, or else those in another case or inside a group."""
    if name.lstrip("/") in names:
        return [name.lstrip("/")]
    ending = "/" + name.lower().replace(".", "/").lstrip("/")
    return [other for other in names if f"/{other}".lower().replace(".", "/").endswith(ending)]


def _listed(names: list[str], shapes: Shapes) -> str:
    listed = ", ".join(f"{name!r} ({size_of(shapes[name])})" for name in names[:20])
    return listed + (f" and {len(names) - 20} more" if len(names) > 20 else "")


def _check_size(shape: tuple[int, ...]) -> None:
    if min(shape, default=1) < 1:
        raise InputError(f"its array is empty ({size_of(shape)}). Save it again.")
    if math.prod(map(int, shape)) > FileFormat.LIMIT_VALUES:
        raise InputError(
            f"its array of {size_of(shape)} is larger than the limit of "
            f"{FileFormat.LIMIT_VALUES:,} values. Crop or bin it, or save a stack in several files."
        )
