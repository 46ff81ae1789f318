"""One frame as the loop reads it: coefficients at once, and errors and a map afterwards."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from facesheet._contract.types import Array, read_only
from facesheet._flow.aim import Aim
from facesheet._flow.eye import Eye
from facesheet._flow.scoring import Scoring
from facesheet._flow.shortcut import Shortcut, draw, is_worthwhile


class Score(NamedTuple):
    surface: Callable[[], Array]
    """Draws the map that people are shown."""
    rms_nm: float
    inner_rms_nm: float


class Reading(NamedTuple):
    coefficients: Array
    score: Callable[[], Score]
    """To be called before the next frame is read."""
    surface: Array | None = None
    """The window as it was measured, unless the frame took the shortcut."""


class Reader:
    """Takes the sensor's signal if it offers one, and else its map. Call `aim` first."""

    def __init__(self, eye: Eye) -> None:
        self._eye = eye
        self._by_signal = callable(eye.sensor.get("signal"))
        self._shortcut: Shortcut | None = None

    def aim(self, aim: Aim, scoring: Scoring) -> None:
        self._aim, self._scoring = aim, scoring
        if self._shortcut is not None and self._shortcut.projection is not aim.projection:
            self._shortcut = None
        if self._shortcut is not None:
            self._shortcut.aim(aim.target)

    def read(self) -> Reading:
        if not self._by_signal:
            return self._of_map(self._eye.look())
        signal, window, shortcut = self._eye.signal(), self._eye.window, self._shortcut
        if shortcut is None or not shortcut.serves(signal.map):
            projection = self._aim.projection
            if not is_worthwhile(signal, projection):
                self._by_signal = False
                return self._of_map(draw(signal, window))
            shortcut = Shortcut(signal.map, window, projection, self._scoring.inner)
            shortcut.aim(self._aim.target)
            self._shortcut = shortcut
        if (holes := shortcut.holes(signal.map)) is None:
            return self._of_map(draw(signal, window))
        scoring, target = self._scoring, self._aim.target

        def shown() -> Array:
            return read_only(scoring.score(draw(signal, window), target)[0])

        def score() -> Score:
            return Score(shown, *shortcut.errors_nm(signal.values, holes))

        return Reading(read_only(shortcut.coefficients(signal.values)), score)

    def _of_map(self, surface: Array) -> Reading:
        coefficients = self._aim.projection.coefficients(surface, self._aim.target)
        return Reading(read_only(coefficients), cache(partial(self._scored, surface)), surface)

    def _scored(self, surface: Array) -> Score:
        shown, rms_nm, inner_rms_nm = self._scoring.score(surface, self._aim.target)
        return Score(lambda: read_only(shown), rms_nm, inner_rms_nm)
