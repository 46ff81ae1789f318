"""The formats on offer. Each one's module, and so its library, loads on first use."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path

from facesheet import FacesheetError, FileData, FileFormat, InputError

Choose = Callable[[Mapping[str, tuple[int, ...]]], str]


def _format(
    name: str, module: str, suffixes: str, signatures: list[bytes], writes: bool = False
) -> FileFormat:
    def read(path: Path, choose: Choose) -> FileData:
        reader = import_module(f"facesheet_formats.{module}").read
        try:
            data: FileData = reader(path, choose)
        except (FacesheetError, ImportError):
            raise
        except Exception as error:  # on a damaged file these libraries raise nearly anything
            raise InputError(
                f"it is cut short, damaged or no {name} file ({' '.join(str(error).split())}). "
                "Copy or save it again."
            ) from error
        return data

    def write(path: Path, arrays: Mapping[str, FileData]) -> None:
        try:
            import_module(f"facesheet_formats.{module}").write(path, arrays)
        except OSError as error:
            raise FacesheetError(
                f"cannot write the {name} file: {error.strerror or error}. Free some space."
            ) from error

    return FileFormat(
        name, tuple(suffixes.split()), read, write if writes else None, tuple(signatures)
    )


_HDF5 = [b"\x89HDF\r\n\x1a\n"]
FORMATS = (
    _format("FITS", "_fits", ".fits .fit .fts .fits.gz", [b"SIMPLE  ="], writes=True),
    _format("HDF5", "_hdf5", ".h5 .hdf5 .hdf", _HDF5, writes=True),
    _format("MATLAB", "_matlab", ".mat", [b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"], writes=True),
    _format("TIFF", "_tiff", ".tif .tiff", [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"]),
    _format("Zygo MetroPro", "_metropro", ".dat", [b"\x88\x1b\x03"]),
    _format("Zygo Mx", "_hdf5", ".datx", _HDF5),
)
