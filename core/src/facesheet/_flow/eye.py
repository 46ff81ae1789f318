"""The sensor as the loop meets it: it waits for the mirror, and knows what a late frame shows."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from time import perf_counter
from typing import TypeVar

import attrs

from facesheet._contract.errors import FrameError
from facesheet._contract.signal import Signal
from facesheet._contract.types import Array
from facesheet._flow import sensing
from facesheet._flow.guard import Guard
from facesheet._flow.pace import Pace
from facesheet._flow.stopping import Stop, Stopped
from facesheet._flow.window import Window
from facesheet._plugins.part import Part

T = TypeVar("T")


@attrs.define(eq=False)
class Eye:
    sensor: Part
    window: Window
    guard: Guard | None
    pace: Pace
    stop: Stop
    _during: deque[Array | None] = attrs.Factory(lambda: deque(maxlen=128))
    """The command that was on during each of the latest frames."""
    _signal: Signal | None = None

    def look(self) -> Array:
        """The window of the sensor's next frame."""
        return self._frame(sensing.look)

    def signal(self) -> Signal:
        self._signal = self._frame(sensing.signal, self._signal)
        return self._signal

    def forget(self) -> None:
        """Have the next `late` wait for a frame that shows the command that is on now."""
        held = 0
        while held < len(self._during) and self._during[-1 - held] is self._on:
            held += 1
        self._during.clear()
        self._during.extend([self._on] * held)

    def due(self, delay: int) -> Array | None:
        """The command that the next frame will show, unless a bad one comes between."""
        return self._during[-delay] if 0 < delay <= len(self._during) else self._on

    def late(self, take: Callable[[], T], delay: int, patience_s: float) -> tuple[T, Array | None]:
        """What `take` makes of a good frame, and the command that this frame shows."""
        while True:
            taken = sensing.with_retries(take, patience_s)
            if len(self._during) > delay:
                return taken, self._during[-1 - delay]

    @property
    def _on(self) -> Array | None:
        return None if self.guard is None else self.guard.last

    def _frame(self, read: Callable[..., T], *arguments: object) -> T:
        if self.stop.asked:
            raise Stopped
        spent, began = self.pace.spent, perf_counter()
        if self.guard is not None:
            self.guard.settle()
        settled = perf_counter()
        spent["settling"] += settled - began
        try:
            frame = read(self.sensor, self.window, *arguments)
        except FrameError:
            self.forget()  # whether the camera has moved on by a frame is unknown
            raise
        finally:
            if self.sensor.camera is None:
                spent["camera"] += perf_counter() - settled
        self._during.append(self._on)
        return frame
