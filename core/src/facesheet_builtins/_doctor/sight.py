"""The sensor's whole frame: how noisy it is, and what stands out from that noise."""

from __future__ import annotations

import itertools
import math
import time

import attrs
import numpy as np
from scipy import ndimage

from facesheet import Array, FrameError, Mask
from facesheet._flow import sensing
from facesheet._flow.window import Window
from facesheet._plugins.part import Part
from facesheet_builtins._doctor.findings import Chart, length

_FRAMES = 8
_MAP_PX = 256  # larger frames are binned down to this
_BLURS_PX = (0.0, 1.0, 3.0)
# A change is real if it peaks this many times higher than those between frames at rest do.
_CONTRAST = 3.0
_FINEST_UM = 1e-6


@attrs.frozen(eq=False)
class Change:
    """The difference of two maps, smoothed as far as the noise demands."""

    heights: Array
    """In µm, and 0 where there are no data."""
    floor: float
    """How high noise alone peaks."""

    @property
    def peak(self) -> float:
        return float(np.abs(self.heights).max())

    @property
    def real(self) -> bool:
        return self.peak > _CONTRAST * self.floor

    def region(self, share: float) -> Mask:
        return np.abs(self.heights) >= max(share * self.peak, min(1.5 * self.floor, self.peak))


class Sight:
    """Making one takes frames of the still mirror, to learn the noise from."""

    def __init__(self, sensor: Part, window: Window) -> None:
        self._sensor, self.window = sensor, window
        self.sees_piston: bool = sensor.get("spec").sees_piston
        self.binning = min(math.ceil(max(window.frame_shape) / _MAP_PX), *window.frame_shape)
        self._anchor: Array | None = None
        self.frames = self.bad_frames = 0
        self.still: list[Array] = []
        self._durations: list[float] = []
        crops: list[Array] = []
        for _ in range(_FRAMES):
            frame = sensing.with_retries(self._frame)
            crops.append(frame[window.region][window.aperture()].astype(float))
            self.still.append(self._as_map(frame))
        self.frame_s = float(np.median(self._durations))
        self.invalid_fraction = float(np.median([np.isnan(crop).mean() for crop in crops]))
        self.valid: Mask = np.isfinite(self.still).mean(axis=0) > 0.5
        steps = [self._rms(b - a) for a, b in itertools.pairwise(crops)]
        self.noise_um = float(np.median(steps)) / math.sqrt(2)
        differences = [b - a for a, b in itertools.pairwise(self.still)]
        self._floors = [
            max(
                float(np.median([np.abs(_blurred(d, blur)).max() for d in differences])), _FINEST_UM
            )
            for blur in _BLURS_PX
        ]

    def look(self) -> Array:
        return self._as_map(sensing.with_retries(self._frame))

    def steady(self) -> Array:
        return middle([self.look() for _ in range(3)])

    def change(self, after: Array, before: Array) -> Change:
        changes = []
        for blur, floor in zip(_BLURS_PX, self._floors, strict=True):
            changes.append(Change(_blurred(after - before, blur), floor))
            if changes[-1].peak > 3 * _CONTRAST * floor:
                break
        return max(changes, key=lambda change: change.peak / change.floor)

    def to_pixels(self, points: Array) -> Array:
        """From (row, column) in a map to the same in the sensor's frame."""
        return (points + 0.5) * self.binning - 0.5

    def _frame(self) -> Array:
        self.frames += 1
        start = time.perf_counter()
        try:
            frame = sensing.measure(self._sensor, self.window.frame_shape)
        except FrameError:
            self.bad_frames += 1
            raise
        self._durations.append(time.perf_counter() - start)
        return np.where(np.isfinite(frame), frame, np.nan)

    def _as_map(self, frame: Array) -> Array:
        n = self.binning
        rows, columns = (size // n for size in frame.shape)
        blocks = frame[: rows * n, : columns * n].reshape(rows, n, columns, n)
        known = ~np.isnan(blocks)
        count = known.sum(axis=1).sum(axis=2)
        total = np.where(known, blocks, 0.0).sum(axis=1, dtype=float).sum(axis=2)
        heights: Array = np.where(2 * count > n * n, total / np.maximum(count, 1), np.nan)
        if not self.sees_piston and not np.isnan(heights).all():
            if self._anchor is None:
                self._anchor = heights
            offsets = (heights - self._anchor)[~np.isnan(heights - self._anchor)]
            heights = heights - (offsets.mean() if offsets.size else np.nan)
        return heights

    def _rms(self, difference: Array) -> float:
        known = difference[~np.isnan(difference)]
        if not known.size:
            return 0.0
        return math.sqrt(np.mean(known**2)) if self.sees_piston else float(known.std())


def middle(maps: list[Array]) -> Array:
    """The median of three maps, which one wild frame cannot spoil."""
    a, b, c = maps
    return np.fmax(np.fmin(a, b), np.fmin(np.fmax(a, b), c))


def _blurred(heights: Array, blur: float) -> Array:
    known = ~np.isnan(heights)
    filled = np.where(known, heights, 0.0)
    if not blur:
        return filled
    weight = ndimage.gaussian_filter(known.astype(float), blur, mode="constant")
    total = ndimage.gaussian_filter(filled, blur, mode="constant")
    mean: Array = known * total / np.maximum(weight, 0.5)
    return mean


def check_data(sight: Sight, chart: Chart) -> None:
    share = sight.invalid_fraction
    chart.facts.update(invalid_fraction=share, frame_s=sight.frame_s)
    message = f"{1 - share:.0%} of the window has data; a frame takes {sight.frame_s:.2g} s"
    cure = f"Check the light and {chart.exposure()}, for too little or too much."
    if sight.valid.any():
        cure += " Then fit window.centre and window.size to the lit part."
    # A round pupil leaves a fifth of a square empty, and a small one most of a whole frame.
    wanders = share > 0.5 and np.isfinite(sight.still).all(axis=0).sum() < sight.valid.sum() / 2
    whole_frame = sight.window.shape == sight.window.frame_shape
    if wanders or not sight.valid.any() or share > (0.99 if whole_frame else 0.8):
        chart.add("data", "failed", message, cure)
    elif share > (0.9 if whole_frame else 0.5):
        chart.add("data", "warning", message, cure)
    else:
        chart.add("data", "ok", message)
    if share < 1:
        chart.facts["noise_nm"] = 1e3 * sight.noise_um


def check_noise(sight: Sight, chart: Chart, poke_um: float | None) -> None:
    """Noise is judged against what the firmest poke does, if that is known."""
    if sight.bad_frames:
        chart.add(
            "frames",
            "warning",
            f"{sight.bad_frames} of {sight.frames} frames were bad, and were taken again",
            "--verbose shows why. Check the cable and the light.",
        )
    if sight.invalid_fraction == 1:
        return
    message = f"{length(sight.noise_um)} RMS in a pixel of the window, from frame to frame"
    if poke_um is None or sight.noise_um < poke_um / 5:
        chart.add("noise", "ok" if poke_um else "note", message)
    else:
        chart.add(
            "noise",
            "failed" if sight.noise_um > poke_um else "warning",
            f"{message}, against {length(poke_um)} for a tenth of the mirror's range",
            quieter(chart),
        )


def quieter(chart: Chart) -> str:
    keys = chart.keys("sensor", "noise", "average", "averages", "frames")
    return f"Shield the bench from air and vibration, and adjust {keys or chart.exposure()}."
