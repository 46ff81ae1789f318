"""HDF5, and what the formats that are built on it share."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from facesheet import FileData, FileFormat, InputError
from facesheet_formats._kinds import Choose, preferring

_UNIT_NAMES = ("unit", "units", "bunit", "height_units")
_FOUR_D_MAP = re.compile(r"measurement\d+/genraw/data")
_WAVELENGTH = re.compile(r"(?i) *[\d.,]+(e[-+]?\d+)? *[^\W\d]+ *")


def read(path: Path, choose: Choose) -> FileData:
    with h5py.File(path, "r") as file:
        found = datasets(file)
        numeric = {name: d for name, d in found.items() if d.dtype.kind in "biufc"}
        surfaces = [name for name in numeric if name.startswith("Data/Surface/")]
        if surfaces and ("No Data" in numeric[surfaces[0]].attrs or path.suffix.lower() == ".datx"):
            choose({"Surface": numeric[surfaces[0]].shape})
            return _zygo_heights(numeric[surfaces[0]])
        if path.suffix.lower() == ".datx":
            raise InputError("it has no height map in Data/Surface. Save the surface from Mx.")
        shapes = {name: dataset.shape for name, dataset in numeric.items()}
        name = preferring(choose, shapes, list(filter(_FOUR_D_MAP.fullmatch, shapes)))
        data = FileData(_unpacked(numeric[name]), _unit(name, found))
        is_four_d = _FOUR_D_MAP.fullmatch(name) or "height_units" in numeric[name].parent.attrs
        return _four_d_heights(data, numeric[name].parent) if is_four_d else data


def read_back(path: Path) -> Iterator[tuple[str, FileData]]:
    with h5py.File(path, "r") as file:
        for key in file.attrs:
            yield key, FileData(np.asarray(attribute(file, key)))
        for name, dataset in datasets(file).items():
            if dataset.dtype.kind in "biuf" and dataset.size <= FileFormat.LIMIT_VALUES:
                yield name, FileData(contents(dataset), attribute(dataset, "unit"))


def write(path: Path, arrays: Mapping[str, FileData]) -> None:
    """Metadata become attributes of the root, and a unit the attribute `unit` of its dataset."""
    with h5py.File(path, "w") as file:
        for name, data in arrays.items():
            values = data.values
            if values.ndim == 0:
                file.attrs[name] = values.item()
                continue
            file[name] = values.astype(h5py.string_dtype()) if values.dtype.kind == "U" else values
            if data.unit:
                file[name].attrs["unit"] = data.unit


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Every dataset by its path. Links, which may lead to other files, are not followed."""
    found = {}

    def note(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            found[name] = item

    file.visititems(note)
    return found


def contents(dataset: h5py.Dataset) -> NDArray[Any]:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name} only points to other files. Save the array itself.")
    if math.prod(dataset.chunks or ()) > FileFormat.LIMIT_VALUES:
        raise InputError(f"{dataset.name} is stored in chunks beyond the limit. Use smaller ones.")
    return np.asarray(dataset[()])


def attribute(item: h5py.HLObject, name: str) -> Any:
    """An attribute as a plain value, though it be stored as an array of one, or as bytes."""
    return _plain(item.attrs[name]) if name in item.attrs else None


def _plain(stored: Any) -> Any:
    value = np.ravel(stored).tolist()[0] if np.size(stored) else None
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def _unpacked(dataset: h5py.Dataset) -> NDArray[Any]:
    """The values, with netCDF's conventions for gaps and scaling if they are used."""
    values = contents(dataset)
    if (fill := attribute(dataset, "_FillValue")) is not None:
        values = np.where(values == fill, np.nan, values)
    scale, offset = attribute(dataset, "scale_factor"), attribute(dataset, "add_offset")
    return values if scale is offset is None else values * float(scale or 1) + float(offset or 0)


def _unit(name: str, found: dict[str, h5py.Dataset]) -> str | None:
    """The nearest statement of a unit: on the dataset, beside it, or on a group above it."""
    item, beside = found[name], [f"{name}_unit"]
    while True:
        for key in item.attrs:
            if key.lower() in _UNIT_NAMES and (unit := attribute(item, key)):
                return str(unit)
        for key in beside + [f"{item.name}/{word}".lstrip("/") for word in _UNIT_NAMES]:
            if key in found and found[key].size == 1 and h5py.check_string_dtype(found[key].dtype):
                return str(_plain(contents(found[key])))
        if item.name == "/":
            return None
        item = item.parent


def _four_d_heights(data: FileData, group: h5py.Group) -> FileData:
    """A map of 4D's 4Sight. In waves, its unit is the wavelength, which is text such as 633 nm."""
    heights = np.where(data.values >= np.finfo(np.float32).max, np.nan, data.values)
    unit, wavelength = data.unit or "waves", str(attribute(group, "wavelength"))
    if unit.lower() in ("wv", "wave", "waves") and _WAVELENGTH.fullmatch(wavelength):
        unit = wavelength.replace(",", ".")
    remark = f"the map in {group.name} is taken as it is stored, with its wedge applied already."
    return FileData(heights, unit, (remark,))


def _zygo_heights(dataset: h5py.Dataset) -> FileData:
    """The height map of an Mx .datx file."""
    heights = contents(dataset).astype(np.float64)
    if (no_data := attribute(dataset, "No Data")) is not None:
        heights[heights >= no_data] = np.nan
    unit = attribute(dataset, "Unit")
    if unit == "NanoMeters":
        return FileData(heights, "nm")
    if unit != "Fringes":
        raise InputError(f"its heights are in {unit!r}. Save them in NanoMeters or Fringes.")
    for name in ("Interferometric Scale Factor", "Obliquity Factor", "Wavelength"):
        if not 0 < (factor := attribute(dataset, name) or 0) < math.inf:
            raise InputError(f"it is in fringes and gives no {name}. Save it in NanoMeters.")
        heights *= factor
    return FileData(heights * 1e9, "nm")
