"""The HTML report and the live view. NumPy and matplotlib load only when one is used."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import attrs

import facesheet


@attrs.frozen
class _NoOptions:
    pass


class _HtmlReport:
    def draw_run(self, record: facesheet.RunRecord) -> Path:
        from facesheet_report import _run_page

        return _run_page.write(record)

    def draw_calibration(self, calibration: facesheet.Calibration, file: Path) -> Path:
        from facesheet_report import _calibration_page

        return _calibration_page.write(calibration, Path(file))


def _live_view(options: _NoOptions, context: facesheet.Context) -> facesheet.Observer:
    from facesheet_report._live import LiveView

    return LiveView()


@facesheet.hookimpl
def facesheet_reports() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("html", _NoOptions, lambda options, context: _HtmlReport())


@facesheet.hookimpl
def facesheet_observers() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("live", _NoOptions, _live_view)
