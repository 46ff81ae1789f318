"""MATLAB's .mat files. An array has the shape that MATLAB shows, and a field is `struct.field`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from scipy.io import matlab

from facesheet import FileData, FileFormat
from facesheet_formats._kinds import Choose
from facesheet_formats._matlab5 import Variables

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_LONGEST_UNIT, _LONGEST_TEXT = 100, 1_000_000


def read(path: Path, choose: Choose) -> FileData:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        version = matlab.matfile_version(file)[0]
        return _read_hdf5(path, choose) if version == 2 else _read_classic(file, version, choose)


def write(path: Path, arrays: Mapping[str, FileData]) -> None:
    """Version 5, which every MATLAB and Octave opens. The unit of `x` is the variable `x_unit`."""
    variables: dict[str, Any] = {}
    for name, data in arrays.items():
        is_list = data.values.dtype.kind == "U" and data.values.ndim
        variables[name] = data.values.astype(object) if is_list else data.values
        if data.unit:
            variables[f"{name}_unit"] = data.unit
    with path.open("wb") as file:
        matlab.savemat(file, variables, oned_as="column")


def read_back(path: Path) -> Iterator[tuple[str, FileData]]:
    """MATLAB gives every array two axes at least, and the caller knows what each should have."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if matlab.matfile_version(file)[0] != 1:
            return
        listing = matlab.whosmat(file)
        variables = Variables(file, [name for name, _, _ in listing])
        for name, shape, kind in listing:
            if kind in _NUMERIC | {"char"} and math.prod(shape) <= FileFormat.LIMIT_VALUES:
                most_values = _LONGEST_TEXT if kind == "char" else math.prod(shape)
                source = variables.alone(name, 16 * most_values + 4096)
                yield name, FileData(matlab.loadmat(source, variable_names=[name])[name])


def _unit(name: str, texts: Mapping[str, str]) -> str | None:
    parent = name[: name.rfind(".") + 1]
    keys = (f"{name}_unit", f"{parent}unit", f"{parent}units", "unit", "units")
    lowered = {key.lower(): text for key, text in texts.items()}
    return next((lowered[key.lower()] for key in keys if key.lower() in lowered), None)


def _read_hdf5(path: Path, choose: Choose) -> FileData:
    """Version 7.3 stores each array with its axes reversed."""
    import h5py

    from facesheet_formats._hdf5 import attribute, contents, datasets

    with h5py.File(path, "r") as file:
        arrays, shapes, texts = {}, {}, {}
        for key, dataset in datasets(file).items():
            name, kind = key.replace("/", "."), attribute(dataset, "MATLAB_class")
            if key.startswith("#") or "MATLAB_sparse" in dataset.parent.attrs:
                continue
            empty = attribute(dataset, "MATLAB_empty")  # then it holds its dimensions instead
            if kind == "char" and dataset.size <= _LONGEST_UNIT and not empty:
                texts[name] = "".join(map(chr, contents(dataset).ravel()))
            elif kind in _NUMERIC or (kind is None and dataset.dtype.kind in "biuf"):
                arrays[name], shapes[name] = dataset, (0, 0) if empty else dataset.shape[::-1]
        name = choose(shapes)
        values = contents(arrays[name]).T
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        return FileData(values, _unit(name, texts))


def _read_classic(file: BinaryIO, version: int, choose: Choose) -> FileData:
    listing = matlab.whosmat(file)
    variables = Variables(file, [name for name, _, _ in listing]) if version == 1 else None

    def load(name: str, most_values: int) -> NDArray[Any]:
        source = variables.alone(name, 16 * most_values + 4096) if variables else file
        value: NDArray[Any] = matlab.loadmat(source, variable_names=[name])[name]
        return value

    shapes = {}
    loaded: dict[str, NDArray[Any]] = {}
    for name, shape, kind in listing:
        if kind in _NUMERIC and not name.startswith("__"):
            shapes[name] = tuple(shape)
        elif kind == "struct" and math.prod(shape) == 1:
            loaded |= _fields(name, load(name, FileFormat.LIMIT_VALUES // 2))
        elif kind == "char" and name.lower().endswith(("unit", "units")):
            loaded[name] = load(name, _LONGEST_UNIT)
    shapes |= {name: value.shape for name, value in loaded.items() if value.dtype.kind in "biufc"}
    texts = {name: v.item() for name, v in loaded.items() if v.dtype.kind == "U" and v.size == 1}
    name = choose(shapes)
    values = loaded[name] if name in loaded else load(name, math.prod(shapes[name]))
    return FileData(values, _unit(name, texts))


def _fields(name: str, value: object) -> dict[str, NDArray[Any]]:
    if not isinstance(value, np.ndarray):
        return {}
    if not value.dtype.names or value.size != 1:
        return {name: value}
    found: dict[str, NDArray[Any]] = {}
    for field in value.dtype.names:
        found |= _fields(f"{name}.{field}", value[field].item())
    return found
