"""The CSV of Thorlabs' wavefront sensors: sections under `*** NAME ***`, one of them a grid."""

from __future__ import annotations

import re

import attrs

from facesheet import FileData, InputError, Layout
from facesheet_builtins._text import table

_HEADING = re.compile(r'[\s"]*\*\*\* *([^*]+?) *\*\*\*(.*)')
_AXES = re.compile(r'(?i)[\s"]*y */ *x\b')
_ROW = re.compile(r"""[\s"']*[-+\u2212]?[\d.]""")
_ROWS = re.compile(r"(?im)spots\W+y\W+(\d{1,6})\W*$")
_UNIT = re.compile(r"(?im)^.{0,200}?wavefront(?: unit)?s?\W{0,9}(?:in )?(waves?|[µμun]m)\b")


def parse(text: str, layout: Layout | None) -> FileData:
    lines = text.split("\n", 100_000)
    headings = {i: m[1].upper() for i, line in enumerate(lines) if (m := _HEADING.match(line))}
    starts = [index for index, name in headings.items() if name.startswith("WAVEFRONT")]
    grids = [
        axes
        for start in starts
        for axes in range(start, min([i for i in headings if i > start] + [len(lines)]))
        if _AXES.match(lines[axes])
    ]
    if not grids and len(headings) < 2:  # a plain table, under a title with stars
        return table.parse(text, layout)
    if len(grids) != 1:
        found = ", ".join(map(repr, list(headings.values())[:8]))
        raise InputError(
            f"it has the sections {found}, and {len(grids) or 'no'} wavefront grids among them. "
            "Save one measurement from the sensor's program, with its wavefront."
        )
    end = start = grids[0]
    # The grid lasts to the next heading, less any words below it.
    for index in range(start + 1, min([i for i in headings if i > start] + [len(lines)])):
        end = index if _ROW.match(lines[index]) else end
    # Empty lines in place of the rest keep each line's number for messages.
    data = table.parse("\n" * start + "\n".join(lines[start : end + 1]), layout)
    above = "\n".join(lines[:start])
    stated, rows = _UNIT.findall(above), _ROWS.search("\n".join(lines[max(start - 2, 0) : start]))
    if rows and len(data.values) < int(rows[1]):
        raise InputError(
            f"it is cut short: its wavefront has {len(data.values)} rows of the {rows[1]} that it "
            "announces. Copy or save it again."
        )
    remark = (
        "it holds a wavefront, which is read as it is, not halved. For a mirror's surface, give "
        "wavefront = true."
    )
    unit = stated[-1].lower() if stated else data.unit
    return attrs.evolve(data, unit=unit, notes=(*data.notes, remark))
