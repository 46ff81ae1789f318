"""Apply a calibration's commands and gather what the sensor sees."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import attrs
import numpy as np

from facesheet._calibration.journal import Journal, Taken
from facesheet._calibration.method import Samples
from facesheet._contract.errors import CalibrationError, DeviceError, FrameError
from facesheet._contract.types import Array, Mask
from facesheet._flow.guard import Guard
from facesheet._flow.projection import Projection
from facesheet._flow.sensing import NoData, with_retries

# These first frames are kept whole, to tell pixels that never have data from passing holes.
_SURVEY_FRAMES = 8
_LATEST_MAPS = 8
# A few refusals cost only their frames. More would leave just the commands that happen to be mild.
_REFUSALS, _REFUSED_SHARE = 2, 0.1
_GAP = 1000  # in ticks: longer than any delay


@attrs.define(kw_only=True)
class Collector:
    guard: Guard
    look: Callable[[], Array]
    wide: Projection
    """Over all the pixels that the profile counts."""
    patience_s: float
    progress: Callable[[int, int], None]
    journal: Journal | None = None
    done: int = 0
    total: int = 0
    latest: deque[Array] = attrs.Factory(lambda: deque(maxlen=_LATEST_MAPS))
    """Maps from all through the last commands. The very last may poke outside the pupil."""
    _seen: Array | None = None
    _survey: list[Array] = attrs.Factory(list)
    _projection: Projection | None = None
    _sent: list[Array] = attrs.Factory(list)
    _tick: int = 0
    _refusal: str = ""

    @property
    def valid(self) -> Mask:
        """The pixels that the sensor really has, by the frames so far."""
        if self._projection is not None:
            return self._projection.valid
        valid = self.wide.valid
        if self._survey:
            valid = valid & (np.mean(self._survey, axis=0) > 0.5)
        if not valid.any():
            raise DeviceError("no pixel of the window has data in most frames. Check the light.")
        return valid

    @property
    def projection(self) -> Projection:
        """Narrowed to those pixels, once."""
        if self._projection is None:
            self._projection = Projection(self.wide.basis, self.valid, self.wide.sees_piston)
        return self._projection

    def collect(self, commands: Array, whole: bool) -> Samples:
        """One frame under each command: its map if `whole`, or else its coefficients."""
        commands, count = np.array(commands, dtype=float, ndmin=2), self.guard.limits.layout.count
        if commands.shape[1:] != (count,) or not (commands.size and np.isfinite(commands).all()):
            raise ValueError(
                f"commands must be one or more rows of {count} finite numbers; these have the "
                f"shape {commands.shape}, and {np.sum(~np.isfinite(commands))} are not finite"
            )
        commands = np.array([self.guard.limits.confine(command) for command in commands])
        # A lone command is its own mean, so the earlier ones count too.
        self._sent.extend(commands)
        calm = self.guard.limits.confine(np.mean(self._sent, axis=0))
        surveying = 0 if whole or self._projection else _SURVEY_FRAMES
        shape = self.wide.valid.shape if whole else (self.wide.modes,)
        values = np.empty((len(commands), *shape))
        ticks = np.full(len(commands), -1, np.intp)
        surveyed, refused, stride = {}, 0, max(len(commands) // _LATEST_MAPS, 1)
        for index, command in enumerate(commands):
            read = self._map if whole or index < surveying else self._row
            if (frame := self._take(command, read, calm)) is None:
                refused += 1
                if refused > _REFUSALS + _REFUSED_SHARE * index or refused == len(commands):
                    raise self._too_much(refused, index + 1)
                continue
            ticks[index] = self._tick
            seen = frame if frame.ndim == 2 else self._seen
            if seen is not None and index % stride == stride // 2:
                self.latest.append(seen)
            if index < surveying:
                surveyed[index] = frame
            else:
                values[index] = frame
        samples = Samples(commands, values, ticks)
        for index, surface in surveyed.items():
            try:
                values[index] = self.projection.coefficients(surface)
            except FrameError:  # only now does it show that this frame was bad
                self.done -= 1
                ticks[index] = -1
                samples += self.collect(commands[index : index + 1], whole)
                values, ticks = samples.values, samples.ticks
        if (kept := ticks >= 0).all():
            return samples
        return Samples(samples.commands[kept], values[kept], ticks[kept])

    def _map(self) -> Array:
        surface = self.look()
        if not np.isfinite(surface[self.wide.valid]).any():
            raise FrameError(
                "the sensor has no data in the window. Check the light, and window.centre."
            )
        return surface

    def _row(self) -> Array:
        self._seen = self.look()
        return self.projection.coefficients(self._seen)

    def _take(self, command: Array, read: Callable[[], Array], calm: Array) -> Array | None:
        def measure() -> Taken:
            return self._measure(command, read, calm)

        frame, regular = measure() if self.journal is None else self.journal.take(measure)
        self._tick += 1 if regular else _GAP
        if frame is not None and frame.ndim == 2 and len(self._survey) < _SURVEY_FRAMES:
            self._survey.append(np.isfinite(frame))
        self.done += 1
        self.total = max(self.total, self.done)
        self.progress(self.done, self.total)
        return frame

    def _measure(self, command: Array, read: Callable[[], Array], calm: Array) -> Taken:
        self.guard.send(command)
        try:
            return Taken(read(), True)
        except FrameError:
            pass
        try:
            return Taken(with_retries(read), False)
        except NoData:
            pass
        # A blocked beam hides a mild command too. If that is seen, this one was too much.
        self.guard.send(calm)
        with_retries(read, self.patience_s)
        self.guard.send(command)
        try:
            return Taken(with_retries(read), False)
        except NoData as error:
            self._refusal = f" It said: {error.first}"
            return Taken(None, False)

    def _too_much(self, refused: int, tried: int) -> CalibrationError:
        return CalibrationError(
            f"the calibration asks too much of the sensor: it refused {refused} of {tried} "
            f"commands, and measures their mean. Lower calibration.spread.{self._refusal}",
            "too much",
        )
