"""Progress bars on standard error."""

from __future__ import annotations

import functools
import math
import time
from typing import TYPE_CHECKING

from facesheet._bench.terminal import terminal

if TYPE_CHECKING:
    from rich.progress import Progress

    from facesheet._contract.outputs import Frame

_REFRESH_S = 0.25  # drawing takes the interpreter from the loop for a millisecond or two


class ProgressBars:
    """An observer. It only leaves its figures for the terminal's thread, which draws them."""

    def __init__(self) -> None:
        from rich import progress  # noqa: F401  (slow, so not while the loop runs)

        self.iterations: int | None = None
        self._newest: tuple[str, int, int | None, float] | None = None
        self._planned = 0
        self._due = 0.0
        self._bar: Progress | None = None

    def calibrating(self, done: int, total: int) -> None:
        # A method that plans no frames is at its total in each, and would get a bar for each.
        planned = done <= self._planned or done < total
        self._planned = total
        self._note("calibrate", done, total if planned else None, math.nan)

    def observe(self, frame: Frame) -> None:
        self._note("control", frame.iteration, self.iterations, frame.rms_nm)

    def close(self) -> None:
        newest, self._newest, self._due = self._newest, None, 0.0
        if newest is not None:
            terminal.post(functools.partial(self._finish, *newest))

    def _note(self, stage: str, done: int, total: int | None, rms_nm: float) -> None:
        if self._newest is not None and self._newest[0] != stage:
            self.close()
        self._newest = stage, done, total, rms_nm
        if done >= (total or math.inf):
            self.close()
        elif time.monotonic() >= self._due:
            self._due = math.inf  # so that nothing piles up behind a blocked terminal
            terminal.post(functools.partial(self._draw, *self._newest))

    def _draw(self, stage: str, done: int, total: int | None, rms_nm: float) -> None:
        detail = "" if math.isnan(rms_nm) else f"{rms_nm:.1f} nm RMS"
        if self._bar is None:
            self._bar = _new_bar()
            self._bar.add_task(stage, total=total, detail="")
            self._bar.start()
        task = self._bar.task_ids[0]
        self._bar.update(task, completed=done, total=total, detail=detail, refresh=True)
        self._due = time.monotonic() + _REFRESH_S

    def _finish(self, stage: str, done: int, total: int | None, rms_nm: float) -> None:
        try:
            self._draw(stage, done, total, rms_nm)
        finally:
            bar, self._bar = self._bar, None
            if bar is not None:
                bar.stop()


def _new_bar() -> Progress:
    from rich import progress
    from rich.console import Console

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
