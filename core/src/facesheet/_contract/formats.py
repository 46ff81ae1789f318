"""How a plugin offers to read and write a kind of file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import attrs

if TYPE_CHECKING:
    from numpy.typing import NDArray

Shapes = Mapping[str, tuple[int, ...]]
Choose = Callable[[Shapes], str]


@attrs.frozen(eq=False)
class FileData:
    """An array from a file, NaN where it holds no data, with the unit that the file states."""

    values: NDArray[Any]
    unit: str | None = None


@attrs.frozen
class FileFormat:
    """A kind of file. `suffixes` are lower case, with their dot.

    `read(path, choose)` passes the names and shapes of the file's arrays to `choose`, which returns
    the name to load, or raises if there is none or it is too large. For a bad file, raise
    InputError; the core adds the path.

    `write(path, arrays)` stores named arrays, of numbers or text. Those of shape () are metadata.

    `signatures` are the bytes that such files begin with. They outrank a misleading suffix.
    """

    LIMIT_VALUES: ClassVar[int] = 8192 * 8192
    """The largest array that is read."""

    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, Choose], FileData] | None = None
    write: Callable[[Path, Mapping[str, FileData]], None] | None = None
    signatures: tuple[bytes, ...] = ()
