"""What the readers know of the bench that they read for, and what they tell it.

Plugins call the readers themselves, so this travels in a context variable, not in an argument.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

import attrs

from facesheet._contract.formats import FileFormat
from facesheet._plugins.registry import installed

log = logging.getLogger("facesheet")

_MOST_NOTES = 50  # a recording may have a file for every frame


@attrs.frozen
class Gain:
    """What [drive] says of a mirror, by which a file's µm and volts become a command."""

    gain_um: float | None = None
    range_volts: tuple[float, float] | None = None
    exponent: float | None = None


@attrs.define(eq=False)
class FileContext:
    formats: Sequence[FileFormat] | None = None
    """None for the installed ones."""
    gain: Gain = Gain()
    notes: list[str] = attrs.Factory(list)

    def add(self, note: str, level: int = logging.INFO) -> None:
        """Say a thing once, however often a bench reads its file."""
        if note not in self.notes and len(self.notes) < _MOST_NOTES:
            self.notes.append(note)
            log.log(level, "%s%s", "note: " * (level < logging.WARNING), note)

    @contextlib.contextmanager
    def active(self) -> Iterator[FileContext]:
        token = _active.set(self)
        try:
            yield self
        finally:
            _active.reset(token)


_active: ContextVar[FileContext | None] = ContextVar("files", default=None)


def current() -> FileContext:
    return _active.get() or FileContext()


def known_formats() -> Sequence[FileFormat]:
    formats = current().formats
    return installed().formats if formats is None else formats


@attrs.frozen
class Notes:
    """Says what was assumed about one file."""

    path: Path

    def tell(self, remark: str) -> None:
        """For what the manual gives as the default."""
        current().add(f"{self.path}: {remark}")

    def warn(self, remark: str) -> None:
        """For what could well be otherwise."""
        current().add(f"{self.path}: {remark}", logging.WARNING)
