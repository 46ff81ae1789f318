"""Zygo's text files: .asc, with the counts of a .dat, and .xyz, with a pixel a line in µm."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Iterator

import numpy as np

from facesheet import Array, FileData, InputError
from facesheet_formats._kinds import check_size
from facesheet_formats._metropro import heights, sign_notes

_DIVIDER = re.compile(r"(?m)^[ \t]*#[ \t]*$")
_HEADER_LINES = 11


def parse(text: str) -> FileData:
    header, *sections = _DIVIDER.split(text.lstrip(), maxsplit=3)
    # A writer may leave a blank line for an empty comment, or between all its lines.
    lines = [line.split() for line in header.split("\n")]
    if len(lines) > 2 and not any(lines[1::2]):
        lines = lines[::2]
    is_xyz = "XYZ" in lines[0]
    if len(sections) < (1 if is_xyz else 2) or len(lines) < _HEADER_LINES:
        raise ValueError("its header or its heights are missing")
    left, top, width, height = map(int, lines[3][:4])
    if not width * height:
        raise InputError("it has no phase map, and so no heights. Save it with phase data.")
    check_size(height, width)
    notes = sign_notes(lines[10][7:8] not in ([], ["0"]))
    if is_xyz:
        is_closed = len(sections) > 1
        return FileData(_points(sections[0], (top, left), (height, width), is_closed), "um", notes)
    counts = np.fromiter(map(int, _words(sections[1])), float)
    if counts.size != width * height:
        raise ValueError(f"it has {counts.size:,} counts for a map of {height} × {width}")
    if len(sections) < 3 and not text[-1].isspace():
        raise ValueError("it ends within a count")
    scale, wavelength_m, _, obliquity = (float(word.replace(",", ".")) for word in lines[7][1:5])
    factors = scale, wavelength_m, obliquity
    return FileData(heights(counts.reshape(height, width), factors, int(lines[10][0])), "nm", notes)


def _words(section: str) -> Iterator[str]:
    return itertools.chain.from_iterable(map(str.split, section.splitlines()))


def _points(
    section: str, origin: tuple[int, int], shape: tuple[int, int], is_closed: bool
) -> Array:
    plain = re.sub(r"(?i)no[ \t]*data", "nan", section).replace(",", ".").encode()
    if not plain.strip():
        raise ValueError("it has no points")
    points = np.loadtxt(io.BytesIO(plain), usecols=(1, 0, 2), ndmin=2)
    if not is_closed and (len(points) < shape[0] * shape[1] or not section[-1].isspace()):
        raise ValueError(f"it ends after {len(points):,} points")
    # MetroPro counts pixels from the camera's corner, and others from the map's.
    for places in (points[:, :2] - origin, points[:, :2]):
        if np.all((places >= 0) & (places < shape) & (places % 1 == 0)):
            break
    else:
        raise ValueError(f"its points are no pixels of a map of {shape[0]} × {shape[1]}")
    pixels = np.ravel_multi_index(tuple(places.T.astype(np.intp)), shape)
    if len(np.unique(pixels)) < len(pixels):
        raise ValueError("it lists a pixel twice")
    surface = np.full(shape, np.nan)
    surface.flat[pixels] = points[:, 2]
    return surface
