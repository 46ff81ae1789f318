"""A calibration's frames on disk as they come, so that an interrupted one can resume."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from facesheet._contract.types import Array
from facesheet._files.atomic import set_aside

log = logging.getLogger("facesheet")

FORMAT = 1


class Journal:
    """A file of .npy records end to end: a JSON header, then one array a frame."""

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

    def take(self, measure: Callable[[], Array]) -> Array:
        """The next stored frame while there is one, and after that a new one."""
        if self._replaying and (stored := self._read()) is not None:
            return stored
        if self._replaying:
            self._replaying = False
            self._file.truncate()
        frame = measure()
        self._write(frame)
        return frame

    def close(self) -> None:
        self._file.close()

    def _read(self) -> Array | None:
        start = self._file.tell()
        try:
            record: Array = np.lib.format.read_array(self._file, allow_pickle=False)
        except (ValueError, EOFError):  # the end, or a record that a kill cut short
            self._file.seek(start)
            return None
        return record

    def _write(self, record: Array) -> None:
        np.lib.format.write_array(self._file, record, allow_pickle=False)
        self._file.flush()
