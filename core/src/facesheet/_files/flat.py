"""A command as text, in the form that `facesheet export` writes."""

from pathlib import Path

import numpy as np

from facesheet._contract.types import Array
from facesheet._files.scale import may_be_bipolar

# Spreadsheets and MATLAB write 15 digits at most, and a solver's result nearly always needs more.
_TYPED_DIGITS = 15


def flat_bytes(command: Array) -> bytes:
    """As BMC's flat files: one plain decimal a line, CRLF, and so no room for a format number.

    Its digits show that such a file is ours. Round numbers that could pass for bipolar ones get
    zeros after the first, which other programs read all the same.
    """
    lines = list(map(_decimal, command))
    if _is_padded(command):
        lines[0] += "." * ("." not in lines[0]) + "0" * (_TYPED_DIGITS + 1)
    return "".join(f"{line}\r\n" for line in lines).encode("ascii")


def is_exported(path: Path, command: Array) -> bool:
    """Whether a file is what `flat_bytes` makes of it, but for its line ends, and shows it."""
    ours = flat_bytes(command)
    if not (_has_all_digits(command) or _is_padded(command)) or path.stat().st_size > len(ours):
        return False
    return path.read_bytes().split() == ours.split()


def _is_padded(command: Array) -> bool:
    return may_be_bipolar(command) and not _has_all_digits(command)


def _decimal(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def _has_all_digits(command: Array) -> bool:
    return any(len(_decimal(value).lstrip("0.")) > _TYPED_DIGITS for value in command)
