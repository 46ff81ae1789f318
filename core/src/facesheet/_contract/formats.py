"""How a plugin offers to read and write a kind of file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs
from numpy.typing import NDArray


@attrs.frozen(eq=False)
class FileData:
    """An array from a file, NaN where it holds no data, with the unit that the file states."""

    values: NDArray[Any]
    unit: str | None = None


@attrs.frozen
class FileFormat:
    """`read(path, name)` takes the named array, or the only one if `name` is None.

    `write(path, arrays)` stores named arrays. `suffixes` are lower case, with their dot.
    """

    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, str | None], FileData] | None = None
    write: Callable[[Path, Mapping[str, FileData]], None] | None = None
