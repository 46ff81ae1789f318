"""How a plugin offers to read and write a kind of file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import attrs

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from facesheet._contract.layout import Layout

Shapes = Mapping[str, tuple[int, ...]]
Choose = Callable[[Shapes], str]


@attrs.frozen(eq=False)
class FileData:
    """An array from a file, NaN where it holds no data, with the unit that the file states."""

    values: NDArray[Any]
    unit: str | None = None
    notes: tuple[str, ...] = ()
    """What the reader had to assume. Each is a warning, and goes into a run's notes."""
    not_a_surface: str | None = None
    """Why these numbers are no heights, and the cure. `read_surface` refuses with it."""


@attrs.frozen
class FileFormat:
    """A kind of file. `suffixes` are lower case, with their dot.

    `read(path, choose)` passes the names and shapes of the file's arrays to `choose`, which returns
    the name to load, or raises if there is none or it is too large. For a bad file, raise
    InputError; the core adds the path.

    `write(path, arrays)` stores named arrays, of numbers or text. Those of shape () are metadata.

    `signatures` are the bytes that such files begin with. They outrank a misleading suffix.

    A format of text has `parse(text, layout)` in place of `read`, and is known by `pattern`, a
    regular expression that is found in its first lines. The text comes decoded, with "\\n" for
    every line end. `layout` is the mirror's if a command is wanted, and otherwise None.

    `parse_terms(text, column)` reads a list of modes: their names, or None, and their heights.

    `read_back(path)` returns all that `write` stored, so that an exported model loads again.
    """

    LIMIT_VALUES: ClassVar[int] = 8192 * 8192
    """The largest array that is read."""

    name: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, Choose], FileData] | None = None
    write: Callable[[Path, Mapping[str, FileData]], None] | None = None
    signatures: tuple[bytes, ...] = ()
    parse: Callable[[str, Layout | None], FileData] | None = None
    pattern: str | None = None
    read_back: Callable[[Path], Mapping[str, FileData]] | None = None
    parse_terms: Callable[[str, str | None], tuple[list[str] | None, FileData]] | None = None
