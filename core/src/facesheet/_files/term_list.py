"""A list of modes and their heights. A format's `parse_terms` finds them in the text."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from facesheet._files.context import Notes
from facesheet._files.kinds import FITS, blaming, parser_of_terms
from facesheet._files.loading import Wanted, about, head_of, load
from facesheet._files.surface import judge_as_micrometres, micrometres_per_unit
from facesheet._files.text import is_text, read_text

_LIMIT_BYTES = 2_000_000


def read_terms(
    path: Path, unit: str | None, column: str | None
) -> tuple[list[str] | None, list[float]]:
    """The modes' names, if it gives them, and their heights in µm.

    `column` chooses among several of heights, or among a binary file's arrays.
    """
    notes, head, stated = Notes(path), head_of(path), None
    if head.startswith(FITS) or not is_text(head):
        stored = load(path, Wanted(column, fits=lambda shape: len(shape) in (1, 2)))[0]
        table = np.squeeze(stored.values).astype(float)
        rows = table.reshape(len(np.atleast_1d(table)), -1).tolist()
        text = "\n".join("\t".join(map(repr, row)) for row in rows)
        stated, column = stored.unit, None
    else:
        text = read_text(path, _LIMIT_BYTES)
    file_format = parser_of_terms(path, text)
    assert file_format.parse_terms is not None
    with about(path), blaming(file_format, path):
        names, data = file_format.parse_terms(text, column)
        heights = np.asarray(data.values, dtype=float)
        if any(map(str.isdigit, names or ())):
            notes.tell("it names no order, so its numbers are taken as the basis's labels.")
        for remark in data.notes:
            notes.warn(remark)
        if (scale := micrometres_per_unit(stated or data.unit, unit)) is None:
            largest = float(np.abs(heights).max())
            judge_as_micrometres(largest, largest, notes)
    return names, [float(height) for height in heights * (scale or 1.0)]
