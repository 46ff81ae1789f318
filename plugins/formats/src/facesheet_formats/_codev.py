"""Code V's .int grids: remarks, a title, a line of keywords, then counts."""

from __future__ import annotations

import math
import re

import numpy as np

from facesheet import FileData, InputError
from facesheet_formats._kinds import CODE_V_HEADER, check_size

# In fixed columns, a minus sign may be all that parts two numbers.
_COUNT = re.compile(r"[-+]?(?:[eE][-+]|[^\s,+-])+|[-+]")


def parse(text: str) -> FileData:
    header = re.search(CODE_V_HEADER, text)
    assert header is not None
    words = header[0].partition("!")[0].upper().split()
    if "GRD" not in words:
        raise InputError(
            "it is a Code V file of coefficients, and of those files facesheet reads only grids "
            "(GRD). Save it as a grid, or list the coefficients for target.terms_file."
        )

    def after(keyword: str, place: int = 1) -> float:
        if keyword not in words[:-place]:
            raise ValueError(f"its header gives no {keyword}")
        return float(words[words.index(keyword) + place].replace("D", "E"))

    columns, rows = int(after("GRD")), int(after("GRD", 2))
    check_size(rows, columns)
    lines = (line.partition("!")[0] for line in text[header.end() :].splitlines())
    counts = np.fromiter((float(count) for line in lines for count in _COUNT.findall(line)), float)
    if counts.size != rows * columns:
        raise ValueError(f"it has {counts.size:,} counts for a grid of {columns} × {rows}")
    if "NDA" in words:
        counts[counts == after("NDA")] = np.nan
    counts = counts.reshape(rows, columns)
    if "FIL" in words:
        reason = "it is a Code V filter (FIL), which holds intensities. Save a SUR or WFR grid."
        return FileData(counts, not_a_surface=reason)
    if not (0 < after("WVL") < math.inf and 0 < abs(after("SSZ")) < math.inf):
        raise ValueError("its WVL or SSZ is no scale")
    notes = ["row 0 is the first in the file, which prysm takes for the bottom of the map."]
    if not text[-1].isspace():
        notes.append("its last line does not end, so its last count may be cut short.")
    if "WFR" in words:
        notes.append(
            "it holds a wavefront, which is halved into a surface only with wavefront = true."
        )
    return FileData(counts * (after("WVL") / after("SSZ")), "um", tuple(notes))
