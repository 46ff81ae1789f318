"""Progress bars on standard error."""

from __future__ import annotations

import contextlib
import math
import time

from rich import progress
from rich.console import Console

from facesheet._contract.outputs import Frame

_REFRESH_S = 0.1


class ProgressBars:
    """An observer. It draws between frames: a thread of its own would delay commands."""

    def __init__(self) -> None:
        self.iterations: int | None = None
        self._bar: progress.Progress | None = None
        self._stage = ""
        self._due = 0.0

    def calibrating(self, done: int, total: int) -> None:
        self._show("calibrate", done, total, "")

    def observe(self, frame: Frame) -> None:
        self._show("control", frame.iteration, self.iterations, f"{frame.rms_nm:.1f} nm RMS")

    def close(self) -> None:
        bar, self._bar, self._stage = self._bar, None, ""
        if bar is not None:
            with contextlib.suppress(OSError, SystemExit):  # the terminal or the pipe is gone
                bar.stop()

    def _show(self, stage: str, done: int, total: int | None, detail: str) -> None:
        with contextlib.suppress(OSError, SystemExit):
            if self._bar is None or stage != self._stage:
                self.close()
                self._bar, self._stage = _new_bar(), stage
                self._bar.add_task(stage, total=total, detail="")
                self._bar.start()
            self._bar.update(self._bar.task_ids[0], completed=done, detail=detail)
            if done >= (total or math.inf):
                self.close()
            elif time.monotonic() >= self._due:
                self._bar.refresh()
                self._due = time.monotonic() + _REFRESH_S


def _new_bar() -> progress.Progress:
    return progress.Progress(
        progress.TextColumn("{task.description:<9}"),
        progress.BarColumn(bar_width=30),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[detail]}"),
        console=Console(stderr=True),
        auto_refresh=False,
        redirect_stdout=False,
    )
