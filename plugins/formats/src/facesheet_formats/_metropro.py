"""Zygo MetroPro's binary .dat: a header, any intensity frames, then the phase map."""

from __future__ import annotations

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from facesheet import Array, FileData, InputError
from facesheet_formats._kinds import Choose

# Magic number, format and header bytes.
_HEADERS = {(0x881B036F, 1, 834), (0x881B0370, 2, 834), (0x881B0371, 3, 4096)}
_SHORTEST_HEADER = 834
_COUNTS_PER_FRINGE = {0: 4096, 1: 32768, 2: 131072}
_NO_DATA = 0x7FFFFFF8


def read(path: Path, choose: Choose) -> FileData:
    with path.open("rb") as file:
        header = file.read(_SHORTEST_HEADER)
        if len(header) < _SHORTEST_HEADER:
            raise ValueError(f"it has only {len(header)} bytes")
        opening = struct.unpack_from(">IHI", header)
        if opening not in _HEADERS:
            raise ValueError("its header is of none of the formats 1, 2 and 3")
        intensity_bytes, width, height, phase_bytes = struct.unpack_from(">I4xHHI", header, 60)
        if not width * height:
            raise InputError("it has no phase map, and so no heights. Save it with phase data.")
        choose({"": (height, width)})
        if phase_bytes != 4 * width * height:
            raise ValueError(f"{phase_bytes:,} bytes cannot be a map of {height} × {width}")
        start = opening[2] + intensity_bytes
        if (missing := start + phase_bytes - path.stat().st_size) > 0:
            raise ValueError(f"the last {missing:,} bytes of its phase map are missing")
        file.seek(start)
        counts = np.frombuffer(file.read(phase_bytes), ">i4").reshape(height, width)
    factors = struct.unpack_from(">ff4xf", header, 164)
    resolution, sign = struct.unpack_from(">H12xH", header, 218)
    return FileData(heights(counts, factors, resolution), "nm", sign_notes(bool(sign)))


def heights(counts: NDArray[Any], factors: tuple[float, ...], resolution: int) -> Array:
    """In nm. The factors are the scale, the wavelength in metres and the obliquity.

    The scale already turns a reflected wavefront into a surface.
    """
    if resolution not in _COUNTS_PER_FRINGE:
        raise ValueError(f"its phase resolution code is {resolution}, not 0, 1 or 2")
    if not all(0 < factor < math.inf for factor in factors):
        raise ValueError("its wavelength, scale factor or obliquity factor is not positive")
    nm_per_count = 1e9 * math.prod(factors) / _COUNTS_PER_FRINGE[resolution]
    return np.where(counts >= _NO_DATA, np.nan, counts * nm_per_count)


def sign_notes(flag_is_set: bool) -> tuple[str, ...]:
    remark = (
        "it has its sign flag set, which programs read differently. The heights are taken as "
        "stored: check their sign against MetroPro."
    )
    return (remark,) if flag_is_set else ()
