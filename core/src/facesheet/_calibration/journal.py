"""A calibration's frames on disk as they come, so that an interrupted one can resume."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from facesheet._contract.errors import FacesheetError
from facesheet._contract.types import Array
from facesheet._files.atomic import set_aside

log = logging.getLogger("facesheet")

FORMAT = 2


class Taken(NamedTuple):
    frame: Array | None
    """None if the sensor refused the command."""
    regular: bool
    """Whether it was the sensor's very next frame after the one before."""


class Journal:
    """A file of .npy records end to end: a JSON header, then one array a frame.

    A frame that was not regular comes after a lone True, and a refused one is a lone False.
    """

    def __init__(self, path: Path, header: dict[str, Any]) -> None:
        self._path, self._replaying = path, False
        expected = json.dumps({"format": FORMAT, **header}, sort_keys=True)
        if path.exists():
            self._file: BinaryIO = path.open("rb+")
            found = self._read()
            if found is not None and str(found) == expected:
                self._replaying = True
                log.info("resuming the calibration in %s", path)
                return
            self._file.close()
            log.warning("%s is of another calibration; kept as %s", path, set_aside(path))
        self._file = path.open("wb+")
        self._write(np.array(expected))

    def take(self, measure: Callable[[], Taken]) -> Taken:
        """The next stored frame while there is one, and after that a new one."""
        resumed = self._replaying
        if self._replaying:
            start = self._file.tell()
            if (stored := self._replay()) is not None:
                return stored
            self._replaying = False
            self._file.seek(start)
            self._file.truncate()
        frame, regular = measure()
        regular = regular and not resumed
        if frame is None or not regular:
            self._write(np.array(frame is not None))
        if frame is not None:
            self._write(frame)
        return Taken(frame, regular)

    def _replay(self) -> Taken | None:
        record = self._read()
        if record is None or record.ndim:
            return None if record is None else Taken(record, True)
        if not record:
            return Taken(None, False)
        frame = self._read()
        return None if frame is None else Taken(frame, False)

    def close(self) -> None:
        self._file.close()

    def _read(self) -> Array | None:
        try:
            record: Array = np.lib.format.read_array(self._file, allow_pickle=False)
        except (ValueError, EOFError):  # the end, or a record that a kill cut short
            return None
        return record

    def _write(self, record: Array) -> None:
        try:
            np.lib.format.write_array(self._file, record, allow_pickle=False)
            self._file.flush()
        except OSError as error:
            raise unwritable(self._path, error) from error


def unwritable(path: Path, error: OSError) -> FacesheetError:
    return FacesheetError(
        f"cannot write {path}: {error.strerror or error}. Put that right and run the same "
        "command again: it resumes."
    )
