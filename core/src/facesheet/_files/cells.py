"""Split the lines of a text table into cells, and read a cell as a number."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Sequence

import attrs

from facesheet._contract.errors import InputError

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
    tokens = TOKENS.findall(line)
    return bool(tokens) and all(number(token) is not None for token in tokens)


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
    cores = [_QUOTED.sub("0", line.text).strip(PADDING) for line in lines]
    text = "\n".join(cores)
    for separator in ";|":
        if separator in text:
            return separator
    if "\t" in text and ",\t" not in text:
        # Tabs that only line columns up come in uneven numbers, or mixed with spaces.
        even = len({line.text.count("\t") for line in lines}) == 1
        return "\t" if even and not re.search(r"[^\s] +[^\s]", text) else None
    if "," not in text or (re.search(r"\d\s[ \t]*[-+\d]", cores[0]) and ", " not in cores[0]):
        return None
    if "." not in text and all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", c) for c in cores):
        if one_column_fits or not all("," in core for core in cores):
            return None
        raise lines[0].complaint(
            f"holds {shown(cores[0])}, which may be one number with a decimal comma or two whole "
            "numbers. Write decimal points, or separate columns with semicolons."
        )
    if "." not in text:
        for line, core in zip(lines, cores, strict=True):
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
    return [cell.strip(" \t'") for cell in quoted or text.split(separator)]


def check_decimal_marks(
    lines: Sequence[Line], rows: Sequence[list[str]], separator: str | None
) -> None:
    """Refuse commas inside cells unless they can only be decimal marks."""
    texts = [" ".join(row) for row in rows]
    commas = [index for index, text in enumerate(texts) if "," in text]
    if not commas:
        return
    line, cell = lines[commas[0]], next(cell for cell in rows[commas[0]] if "," in cell)
    if dotted := [other for other, text in zip(lines, texts, strict=True) if "." in text]:
        raise line.complaint(
            f"holds {shown(cell)} with a comma, and line {dotted[0].number} has a decimal point. "
            "Use one decimal mark and one separator throughout, and no thousands separators."
        )
    if separator != ";" and all(_GROUPED.fullmatch(c) for row in rows for c in row if "," in c):
        raise line.complaint(
            f"holds {shown(cell)}, where the comma may mark decimals or thousands. "
            "Write decimal points, and no thousands separators."
        )


def numbers(line: Line, cells: list[str]) -> list[float]:
    if "_" not in line.text:  # which Python would skip
        try:
            return [float(cell.replace(",", ".") or "nan") for cell in cells]
        except ValueError:
            pass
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
