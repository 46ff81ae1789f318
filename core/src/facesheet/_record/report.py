"""What a plugin provides to draw stored work. It lies here, above the records that it takes."""

from pathlib import Path
from typing import Protocol

from facesheet._calibration.stored import Calibration
from facesheet._record.reader import RunRecord


class Report(Protocol):
    def draw_run(self, record: RunRecord) -> Path:
        """Write a report into `record.folder`, however little it holds, and return its path."""

    def draw_calibration(self, calibration: Calibration, file: Path) -> Path:
        """Write a report beside the calibration's `file`, and return its path."""
