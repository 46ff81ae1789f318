"""Split the lines of a text table into cells, and read a cell as a number."""

from __future__ import annotations

import contextlib
import csv
import math
import re
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from facesheet import Array, InputError, Mask

_NO_DATA = re.compile(r"(?i)|#?n/?a|null|none|--|[-+]?(nan\(\w*\)|1[.,]#(qnan|ind|inf)0*)")
TOKENS = re.compile(r"""[^\s,;|"'\[\]]+""")
_QUOTED = re.compile(r'"[^"]*"')
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
PADDING = " \t,;|"


@attrs.frozen
class Line:
    number: int
    text: str

    def complaint(self, problem: str) -> InputError:
        return InputError(f"line {self.number} {problem}")


@attrs.frozen(eq=False)
class Row:
    """A line's numbers. Its cells, as text, would take ten times the memory."""

    line: Line
    values: Array
    filled: Mask
    first: str
    """The first cell that is not empty, as it was written."""

    @property
    def filled_length(self) -> int:
        return len(self.filled) - int(self.filled[::-1].argmax()) if self.first else 0


def number(cell: str) -> float | None:
    """The value of a cell, with either decimal mark: NaN for no data, None for anything else."""
    if _NO_DATA.fullmatch(cell):
        return math.nan
    try:
        # Fortran writes its exponents with a D.
        return None if "_" in cell else float(cell.replace(",", ".").replace("D", "e"))
    except ValueError:
        return None


def holds_only_numbers(line: str) -> bool:
    """True of a line of numbers, whatever separates them."""
    tokens = (match[0] for match in TOKENS.finditer(line))
    return TOKENS.search(line) is not None and all(number(token) is not None for token in tokens)


def resembles_number(cell: str) -> bool:
    """True of 0.5, and of slips such as O.5, 0..5 or 0.5x, but not of a name or a date."""
    if number(cell) is not None:
        return bool(cell)
    return (
        re.search(r"\d[.,]|[.,]\d", cell) is not None
        and len(re.findall(r"[^\d.,+-]", cell)) <= 2
        and not re.fullmatch(r"\d+\.\d+\.\d{4}|v\d+\.\d+", cell)
    )


def shown(text: str) -> str:
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def find_separator(lines: Sequence[Line], one_column_fits: bool) -> str | None:
    """What lies between the cells of these lines of numbers. None stands for any blanks."""

    def cores() -> Iterator[str]:
        for line in lines:
            yield (_QUOTED.sub("0", line.text) if '"' in line.text else line.text).strip(PADDING)

    def holds(mark: str) -> bool:
        return any(mark in core for core in cores())

    for separator in ";|":
        if holds(separator):
            return separator
    if holds("\t") and not holds(",\t"):
        # Tabs that only line columns up come in uneven numbers, or mixed with spaces.
        even = len({line.text.count("\t") for line in lines}) == 1
        spaced = any(" " in core and re.search(r"[^\s] +[^\s]", core) for core in cores())
        return "\t" if even and not spaced else None
    first, has_points = next(cores()), holds(".")
    if not holds(",") or (re.search(r"\d\s[ \t]*[-+\d]", first) and ", " not in first):
        return None
    if '","' in lines[0].text:
        return ","
    if not has_points and all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", c) for c in cores()):
        if one_column_fits or not all("," in core for core in cores()):
            return None
        raise lines[0].complaint(
            f"holds {shown(first)}, which may be one number with a decimal comma or two whole "
            "numbers. Write decimal points, or separate columns with semicolons."
        )
    if not has_points:
        for line, core in zip(lines, cores(), strict=True):
            # No whole number is written -0 or 05, and nobody spaces every other comma.
            if re.search(r"(^|,)-0,\d|,0\d|\d,\d+, +-?\d+,\d", core):
                raise line.complaint(
                    "seems to use commas both as decimal marks and between values. "
                    "Write decimal points, or separate columns with semicolons."
                )
    return ","


def split(line: Line, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip("\"'") for cell in line.text.strip(PADDING).split()]
    # MATLAB ends a row with a semicolon, whatever separates its values.
    text = line.text if separator == ";" else line.text.rstrip("; ")
    try:
        quoted = '"' in text and next(
            csv.reader([text], delimiter=separator, skipinitialspace=True)
        )
    except csv.Error as error:
        raise line.complaint(f"has a quotation that does not end ({error}).") from error
    if not quoted and not any(mark in text for mark in " \t'" if mark != separator):
        return text.split(separator)
    return [cell.strip(" \t'") for cell in quoted or text.split(separator)]


def check_decimal_marks(lines: Sequence[Line], separator: str | None) -> None:
    """Refuse commas inside cells unless they can only be decimal marks."""

    def with_commas() -> Iterator[tuple[Line, str]]:
        for line in lines:
            if "," in line.text and (separator != "," or '"' in line.text):
                yield from ((line, cell) for cell in split(line, separator) if "," in cell)

    if (first := next(with_commas(), None)) is None:
        return
    line, cell = first
    if dotted := [other for other in lines if "." in other.text]:
        raise line.complaint(
            f"holds {shown(cell)} with a comma, and line {dotted[0].number} has a decimal point. "
            "Use one decimal mark and one separator throughout, and no thousands separators."
        )
    if separator != ";" and all(_GROUPED.fullmatch(other) for _, other in with_commas()):
        raise line.complaint(
            f"holds {shown(cell)}, where the comma may mark decimals or thousands. "
            "Write decimal points, and no thousands separators."
        )


def read_row(line: Line, separator: str | None) -> Row:
    cells = split(line, separator)
    filled = np.fromiter(map(bool, cells), bool, len(cells))
    return Row(line, np.array(_numbers(line, cells)), filled, next(filter(None, cells), ""))


def _numbers(line: Line, cells: list[str]) -> list[float]:
    if "_" not in line.text:  # which Python would skip
        with contextlib.suppress(ValueError):
            return list(map(float, cells))
        with contextlib.suppress(ValueError):
            return [float(cell.replace(",", ".") or "nan") for cell in cells]
    values = []
    for column, cell in enumerate(cells, 1):
        if (value := number(cell)) is None:
            raise not_a_number(line, column, cell)
        values.append(value)
    return values


def not_a_number(line: Line, column: int, cell: str) -> InputError:
    return line.complaint(
        f"has {shown(cell)} in column {column}, which is not a number. "
        "Correct it, or start the line with # if it is a remark."
    )
