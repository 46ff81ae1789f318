"""What onlookers are shown. It is drawn once for all of them, and only while someone looks."""

from __future__ import annotations

import base64
import json
import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

import facesheet
from facesheet import Array

_PERIOD_S = 0.1
_SHARE = 0.02  # of a closed loop's time
_LOOKING_S = 1.0
_MOST_PIXELS = 128
_APPROACH_FRAMES = 40
_TIMELINE_S, _TIMELINE_STEP_S = 30.0, 0.2
_NO_DATA = -(2**15)


class Picture(NamedTuple):
    drawn_at: float
    change: int
    """The count of commands and targets before it."""
    source: str
    rms_nm: float | None
    coefficients_um: Mapping[str, float]
    plots: str
    """The maps and the curves, as JSON."""


class Pictures:
    def __init__(self) -> None:
        self.latest: Picture | None = None
        self.change = 0
        self.frame: facesheet.Frame | None = None
        """The closed loop's last, since the last change."""
        self.frames = 0
        self.frame_rate_hz: float | None = None
        self._looked_at, self._due = -math.inf, 0.0
        self._costs = deque([0.0], maxlen=2)
        self._before_nm: float | None = None
        self._approach: list[float | None] = []
        self._timeline: deque[tuple[float, float | None, bool]] = deque(
            maxlen=round(_TIMELINE_S / _TIMELINE_STEP_S)
        )
        self._sampled = -math.inf, 0

    def look(self) -> None:
        self._looked_at = time.monotonic()

    @property
    def current(self) -> Picture | None:
        """The latest, unless a command or a target has outdated it."""
        latest = self.latest
        return latest if latest is not None and latest.change == self.change else None

    @property
    def is_watched(self) -> bool:
        return time.monotonic() - self._looked_at < _LOOKING_S

    def is_due(self, closed: bool) -> bool:
        outdated = not closed and self.current is None
        return self.is_watched and (time.monotonic() >= self._due or outdated)

    def outdate(self, before_nm: float | None = None) -> None:
        """`before_nm` is the error that the loop's next frames start from, if that is known."""
        self.change += 1
        self.frame, self._before_nm = None, before_nm

    def follow(self, frame: facesheet.Frame) -> None:
        """Called for each frame of the closed loop, so it does little."""
        if self.frame is None:
            self._approach = [self._before_nm]
        self.frame = frame
        self.frames += 1
        if len(self._approach) <= _APPROACH_FRAMES:
            self._approach.append(finite(frame.rms_nm))
        self._sample(frame.rms_nm, closed=True)

    def draw(
        self,
        source: str,
        maps: Callable[[], tuple[Array, Array]],
        terms_of: Callable[[Array], Mapping[str, float]],
    ) -> None:
        """`maps` gives the target and the error."""
        began = time.perf_counter()
        target, error = maps()
        surface, rms_nm = target + error, size_nm(error)
        if self.frame is None:
            self._sample(rms_nm, closed=False)
        now = time.monotonic()
        plots = {
            "surface": _packed(surface),
            "error": _packed(error),
            "approach_nm": self._approach,
            "timeline": self._timeline_until(now),
        }
        self.latest = Picture(
            now, self.change, source, rms_nm, terms_of(surface), json.dumps(plots)
        )
        # The lesser of two costs forgives a picture that had to build a basis.
        self._costs.append(time.perf_counter() - began)
        rationed = 0.0 if self.frame is None else min(self._costs) / _SHARE
        self._due = now + max(_PERIOD_S, rationed)

    def go_blank(self) -> None:
        """The sensor has no data."""
        now = time.monotonic()
        self.latest, self._due = Picture(now, self.change, "no data", None, {}, "null"), now + 0.5

    def _sample(self, rms_nm: float | None, closed: bool) -> None:
        now, (then, frames) = time.monotonic(), self._sampled
        if now - then >= _TIMELINE_STEP_S:
            steady = closed and self._timeline and self._timeline[-1][2]
            self.frame_rate_hz = (self.frames - frames) / (now - then) if steady else None
            self._timeline.append((now, rms_nm and finite(rms_nm), closed))
            self._sampled = now, self.frames

    def _timeline_until(self, now: float) -> dict[str, list[object]]:
        times, errors, closed = zip(*self._timeline, strict=True)
        ago_ms = (1e3 * (now - np.array(times))).astype(int).tolist()
        return {"ago_ms": ago_ms, "rms_nm": list(errors), "closed": list(closed)}


def size_nm(error: Array) -> float | None:
    known = error[np.isfinite(error)]
    return finite(1e3 * math.sqrt(known @ known / known.size)) if known.size else None


def finite(nm: float) -> float | None:
    """JSON has no NaN."""
    return round(nm, 3) if math.isfinite(nm) else None


def _packed(surface: Array) -> dict[str, object]:
    """At most 128 pixels a side, as little-endian 16-bit steps from the mean."""
    stride = math.ceil(max(surface.shape) / _MOST_PIXELS)
    picked = surface[stride // 2 :: stride, stride // 2 :: stride] if stride > 1 else surface
    known = np.isfinite(picked)
    mean = float(picked[known].mean()) if known.any() else 0.0
    step = float(np.abs(picked[known] - mean).max(initial=1e-9)) / (2**15 - 1)
    counts = np.where(known, np.rint((picked - mean) / step), _NO_DATA).astype("<i2")
    data = base64.b64encode(counts.tobytes()).decode()
    return {"shape": counts.shape, "mean_um": mean, "step_um": step, "data": data}
