"""Apply a calibration's commands and gather what the sensor sees."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import attrs
import numpy as np

from facesheet._calibration.journal import Journal
from facesheet._contract.errors import DeviceError, FrameError
from facesheet._contract.types import Array
from facesheet._flow.guard import Guard
from facesheet._flow.projection import Projection
from facesheet._flow.sensing import with_retries

# These first frames are kept whole, to tell pixels that never have data from passing holes.
_SURVEY_FRAMES = 8


@attrs.define(kw_only=True)
class Collector:
    guard: Guard
    look: Callable[[], Array]
    projection: Projection
    """Narrowed by `collect` to the pixels that the sensor really has."""
    total: int
    progress: Callable[[int, int], None]
    journal: Journal | None = None
    done: int = 0

    def collect(self, commands: Array) -> Array:
        """The coefficients under each command, one frame a row."""
        survey = [self._take(command, self._whole) for command in commands[:_SURVEY_FRAMES]]
        wide = self.projection
        seen = np.isfinite(survey)
        valid = wide.valid & (seen.mean(axis=0) > 0.5)
        if not valid.any():
            raise DeviceError("no pixel of the window has data in most frames. Check the light.")
        self.projection = Projection(wide.basis, valid, wide.sees_piston)
        rows = np.empty((len(commands), wide.modes))
        for index, command in enumerate(commands):
            if index < len(survey):
                with contextlib.suppress(FrameError):
                    rows[index] = self.projection.coefficients(survey[index])
                    continue
                self.done -= 1  # only now does it show that this frame was bad
            rows[index] = self.coefficients(command)
        return rows

    def coefficients(self, command: Array) -> Array:
        return self._take(command, lambda: self.projection.coefficients(self.look()))

    def _whole(self) -> Array:
        surface = self.look()
        if not np.isfinite(surface[self.projection.valid]).any():
            raise FrameError(
                "the sensor has no data in the window. Check the light, and window.centre."
            )
        return surface

    def _take(self, command: Array, read: Callable[[], Array]) -> Array:
        def measure() -> Array:
            self.guard.send(command)
            return with_retries(read)

        frame = measure() if self.journal is None else self.journal.take(measure)
        self.done += 1
        self.progress(self.done, self.total)
        return frame
