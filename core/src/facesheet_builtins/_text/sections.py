"""The CSV of Thorlabs' wavefront sensors: sections under `*** NAME ***`, one of them a grid."""

from __future__ import annotations

import re

import attrs

from facesheet import FileData, InputError, Layout
from facesheet_builtins._text import size, table
from facesheet_builtins._text.cells import TOKENS, number

_HEADING = re.compile(r'[\s"]*\*\*\* ?([^*]{1,80}?) *\*\*\*')
_AXES = re.compile(r'(?i)[\s"]*y */ *x\b')
_ROWS = re.compile(r"(?im)spots\W+y\W+(\d{1,6})\W*$")
_UNIT = re.compile(r"(?im)^.{0,200}?wavefront(?: unit)?s?\W{0,9}(?:in )?(waves?|[µμun]m)\b")


def parse(text: str, layout: Layout | None) -> FileData:
    size.check_text(text)
    lines, headings, grids = text.split("\n"), [], []
    for index, line in enumerate(lines):
        if heading := _HEADING.match(line):
            headings.append(heading[1].upper())
        # Older versions of the program write no headings.
        elif _AXES.match(line) and (not headings or headings[-1].startswith("WAVEFRONT")):
            grids.append(index)
    if len(grids) == 1:
        return _wavefront(lines, grids[0], layout)
    try:
        return table.parse(text, layout)  # a plain table may have stars round its title
    except InputError:
        if len(headings) < 2 and not grids:
            raise
    found = ", ".join(map(repr, headings[:8]))
    raise InputError(
        f"it has the sections {found}, and {len(grids) or 'no'} wavefront grids among them. "
        "Save one measurement from the sensor's program, with its wavefront."
    )


def _wavefront(lines: list[str], start: int, layout: Layout | None) -> FileData:
    end, cells = start + 1, len(TOKENS.findall(lines[start]))
    while end < len(lines) and not _ends_the_grid(lines[end], cells):
        end += 1
    # Empty lines in place of those above keep each line's number for messages.
    data = table.parse("\n" * start + "\n".join(lines[start:end]), layout)
    rows = _ROWS.search("\n".join(lines[max(start - 2, 0) : start]))
    if rows and len(data.values) < int(rows[1]):
        raise InputError(
            f"it is cut short: its wavefront has {len(data.values)} rows of the {rows[1]} that it "
            "announces. Copy or save it again."
        )
    stated = _UNIT.findall("\n".join(lines[:start]))
    remark = "it holds a wavefront, which is halved into a surface only with wavefront = true."
    unit = stated[-1].lower() if stated else data.unit
    return attrs.evolve(data, unit=unit, notes=(*data.notes, remark))


def _ends_the_grid(line: str, cells: int) -> bool:
    """Words do. A row with a slip in its first cell does not, and is refused by its number."""
    tokens = TOKENS.findall(line)
    numbers = sum(number(token) is not None for token in tokens)
    return bool(tokens) and number(tokens[0]) is None and numbers < max((cells - 4) / 2, 1)
