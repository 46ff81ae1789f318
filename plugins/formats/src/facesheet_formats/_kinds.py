"""The formats on offer. Each one's module, and so its library, loads on first use."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from facesheet import FacesheetError, FileData, FileFormat, InputError

Shapes = Mapping[str, tuple[int, ...]]
Choose = Callable[[Shapes], str]

CODE_V_HEADER = (
    r"(?im)^(?=[^!\n]*\b(?:GRD|ZRN|ZFR|ZRF)[ \t]+\d)"
    r"(?=[^!\n]*\b(?:WVL|SSZ)[ \t]+[-+.\d]|GRD +\d+ +\d+ )"
    r"[ \t]*(?:GRD|ZRN|ZFR|ZRF|SUR|WFR|FIL|WVL|SSZ|NDA|NNB|XSC)\b.*"
)


def preferring(choose: Choose, shapes: Shapes, usual: list[str]) -> str:
    """The array that the user names, or else the one that such a file is about."""
    try:
        return choose(shapes)
    except InputError as among_all:
        try:
            return choose({name: shapes[name] for name in usual})
        except InputError:
            raise among_all from None


def check_size(rows: int, columns: int) -> None:
    if min(rows, columns) < 1 or rows * columns > FileFormat.LIMIT_VALUES:
        raise InputError(
            f"its header announces a map of {rows} × {columns}, and the limit is "
            f"{FileFormat.LIMIT_VALUES:,} values. Crop or bin it."
        )


@contextlib.contextmanager
def _opened(name: str, module: str) -> Iterator[Any]:
    reader = import_module(f"facesheet_formats.{module}")
    try:
        yield reader
    except (FacesheetError, ImportError, MemoryError):
        raise
    except Exception as error:  # on a damaged file these libraries raise nearly anything
        raise InputError(
            f"it is cut short, damaged or no {name} file ({' '.join(str(error).split())[:200]}). "
            "Copy or save it again."
        ) from error


def _text_format(name: str, module: str, suffixes: str, pattern: str) -> FileFormat:
    def parse(text: str, layout: object) -> FileData:
        with _opened(name, module) as reader:
            data: FileData = reader.parse(text)
        return data

    return FileFormat(name, tuple(suffixes.split()), parse=parse, pattern=pattern)


def _format(
    name: str, module: str, suffixes: str, signatures: list[bytes], writes: bool = False
) -> FileFormat:
    def read(path: Path, choose: Choose) -> FileData:
        with _opened(name, module) as reader:
            data: FileData = reader.read(path, choose)
        return data

    def read_back(path: Path) -> Mapping[str, FileData]:
        with _opened(name, module) as reader:
            return dict(reader.read_back(path))

    def write(path: Path, arrays: Mapping[str, FileData]) -> None:
        try:
            import_module(f"facesheet_formats.{module}").write(path, arrays)
        except OSError as error:
            raise FacesheetError(
                f"cannot write the {name} file: {error.strerror or error}. Free some space."
            ) from error

    exporting: dict[str, Any] = {"write": write, "read_back": read_back} if writes else {}
    return FileFormat(name, tuple(suffixes.split()), read, signatures=(*signatures,), **exporting)


_HDF5 = [b"\x89HDF\r\n\x1a\n"]
FORMATS = (
    _format("FITS", "_fits", ".fits .fit .fts .fits.gz", [b"SIMPLE  ="], writes=True),
    _format("HDF5", "_hdf5", ".h5 .hdf5 .hdf", _HDF5, writes=True),
    _format("MATLAB", "_matlab", ".mat", [b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"], writes=True),
    _format("TIFF", "_tiff", ".tif .tiff", [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"]),
    _format("Zygo MetroPro", "_metropro", ".dat", [b"\x88\x1b\x03"]),
    _format("Zygo Mx", "_hdf5", ".datx", _HDF5),
    _format("PNG", "_pictures", ".png", [b"\x89PNG\r\n\x1a\n"]),
    _format("BMP", "_pictures", ".bmp", [b"BM"]),
    _text_format("Zygo text", "_zygo_text", ".asc .xyz", r"\A\s*Zygo (ASCII|XYZ) Data File"),
    _text_format("Code V", "_codev", ".int", CODE_V_HEADER),
)
