"""Find the format that reads or writes a file, and lay its faults at its door."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from facesheet._contract.errors import FacesheetError, InputError, PluginError
from facesheet._contract.formats import FileFormat
from facesheet._files.context import known_formats
from facesheet._files.foreign import refuse_foreign
from facesheet._files.text import is_text
from facesheet._plugins.catalogue import how_to_install

# What facesheet-formats would take, only to tell a user to install it.
_PLUGIN_SUFFIXES = (
    *(".fits", ".fit", ".fts", ".fits.gz", ".fz", ".mat", ".h5", ".hdf5", ".hdf"),
    *(".tif", ".tiff", ".dat", ".datx", ".png", ".bmp"),
)
FITS = b"SIMPLE  ="  # the one binary format that begins as text
_PLUGIN_TEXT = re.compile(r"(?m)\AZygo (ASCII|XYZ) Data File|^GRD +\d+ +\d+ ")
_OPENING_CHARACTERS = 65_536  # an instrument may list many settings before its data


def reader_for(path: Path, head: bytes) -> FileFormat | None:
    """The format of a file that begins with `head`, or None for text."""
    formats = [f for f in known_formats() if f.read]
    named = _named(formats, path)
    is_title = head.startswith(b"BM") and is_text(head)  # "BMC flat" begins as a bitmap does
    for candidate in named + formats:
        if head.startswith(tuple(candidate.signatures)) and not is_title:
            return candidate
    for candidate in named:
        if not candidate.signatures:
            return candidate
    if is_text(head) and not head.startswith((FITS, b"%PDF")):
        return None
    if not (named and head.startswith(b"\x1f\x8b")):  # as .fits.gz does
        refuse_foreign(path, head.decode("latin-1"), is_text=False)
    if named:
        return named[0]
    if path.name.lower().endswith(_PLUGIN_SUFFIXES) or head.startswith(FITS):
        raise InputError(f"{path}: no installed plugin reads it. {how_to_install('formats')}")
    raise InputError(
        f"{path} is neither text nor of a format that facesheet reads. "
        f"Save it as .csv or as one of {_suffixes(formats)}."
    )


def parser_for(path: Path, text: str) -> FileFormat:
    """The format that knows how this text opens, or else the one that takes any."""
    formats, opening = [f for f in known_formats() if f.parse], text[:_OPENING_CHARACTERS]
    if found := _by_pattern(formats, path, opening):
        return found
    refuse_foreign(path, opening, is_text=True)
    if _PLUGIN_TEXT.search(opening):
        raise InputError(f"{path}: no installed plugin reads it. {how_to_install('formats')}")
    return _open_to_any(formats, path)


def parser_of_terms(path: Path, text: str) -> FileFormat:
    formats = [f for f in known_formats() if f.parse_terms]
    return _by_pattern(formats, path, text[:_OPENING_CHARACTERS]) or _open_to_any(formats, path)


def writer_for(path: Path) -> FileFormat:
    formats = [f for f in known_formats() if f.write]
    if named := _named(formats, path):
        return named[0]
    if not formats:
        raise InputError(f"{path}: no installed plugin writes it. {how_to_install('formats')}")
    raise InputError(
        f"{path}: no installed plugin writes such a file. "
        f"End the name with one of {_suffixes(formats)}, or with .txt for a command."
    )


@contextlib.contextmanager
def blaming(file_format: FileFormat, path: Path) -> Iterator[None]:
    """Name the plugin in any fault that it did not put into words itself."""
    try:
        yield
    except (FacesheetError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        function = file_format.read or file_format.parse or file_format.write
        home = getattr(function, "__module__", None) or "a plugin"
        raise PluginError(
            f"the format {file_format.name!r} of {home.partition('.')[0]} failed on {path}: "
            f"{type(error).__name__}: {error}"
        ) from error


def _named(formats: list[FileFormat], path: Path) -> list[FileFormat]:
    return [f for f in formats if path.name.lower().endswith(tuple(f.suffixes))]


def _by_pattern(formats: list[FileFormat], path: Path, opening: str) -> FileFormat | None:
    for candidate in formats:
        with blaming(candidate, path):
            if candidate.pattern and re.search(candidate.pattern, opening):
                return candidate
    return None


def _open_to_any(formats: list[FileFormat], path: Path) -> FileFormat:
    formats = [f for f in formats if not f.pattern]
    if not formats:
        raise InputError(f"{path}: no installed plugin reads text. Install facesheet-core again.")
    return (_named(formats, path) or formats[:1])[-1]


def _suffixes(formats: list[FileFormat]) -> str:
    return ", ".join(dict.fromkeys(f.suffixes[0] for f in formats if f.suffixes))
