"""The sensor's whole frame: how noisy it is, and what stands out from that noise."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable
from typing import Protocol

import attrs
import numpy as np

from facesheet import Array, Mask
from facesheet_builtins._doctor.filters import FAITHFUL, Filter, middle, plane_of
from facesheet_builtins._doctor.findings import Chart, length

_FRAMES = 8
_LINGERING_FRAMES, _LINGERING_S = 12, 0.5
_MAP_PX = 256  # larger frames are binned down to this
# A change is real if it peaks this many times higher than those between frames at rest do.
_CONTRAST = 3.0
_FINEST_UM = 1e-6


class Window(Protocol):
    @property
    def frame_shape(self) -> tuple[int, int]: ...
    @property
    def origin(self) -> tuple[int, int]: ...
    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def region(self) -> tuple[slice, slice]: ...
    def aperture(self) -> Mask: ...


@attrs.frozen(eq=False)
class Change:
    """The difference of two maps, filtered as far as the noise and the room demand."""

    heights: Array
    """In µm, and 0 where there are no data."""
    floor: float
    """How high those alone peak."""
    filter: Filter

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

    def __init__(
        self, measure: Callable[[], Array], sees_piston: bool, resolution_px: float, window: Window
    ) -> None:
        self._measure, self.sees_piston, self.window = measure, sees_piston, window
        self.resolution_px = resolution_px
        self.binning = min(math.ceil(max(window.frame_shape) / _MAP_PX), *window.frame_shape)
        self._anchor: Array | None = None
        self._durations: list[float] = []
        self._floors: dict[tuple[Filter, bool], float] = {}
        self._lingered_s = math.inf
        self.filters = FAITHFUL
        frames = [self._frame() for _ in range(_FRAMES)]
        self.frame_s = float(np.median(self._durations))
        self.lit = _lit(frames)
        """In the sensor's own pixels, where `valid` is in those of a map."""
        self._blank = ~self.lit & np.all([frame == 0 for frame in frames], axis=0)
        self.still = [self._as_map(frame) for frame in frames]
        self.valid: Mask = np.isfinite(self.still).mean(axis=0) > 0.5
        inside = window.aperture()
        seen = inside & ~self._blank[window.region]
        crops = [np.where(seen, frame[window.region], np.nan) for frame in frames]
        self.invalid_fraction = float(np.median([np.isnan(c[inside]).mean() for c in crops]))
        steps = [self._parted(b - a) for a, b in itertools.pairwise(crops)]
        self.noise_um, self.vibration_um = (np.median(steps, axis=0) / math.sqrt(2)).tolist()

    def linger(self) -> None:
        """Watch the still mirror for as long as a poke takes, to learn how the room moves it."""
        start = time.perf_counter()
        for _ in range(_LINGERING_FRAMES):
            time.sleep(_LINGERING_S / _LINGERING_FRAMES)
            self.still.append(self.look())
        self._lingered_s = time.perf_counter() - start
        self._floors.clear()

    def look(self) -> Array:
        return self._as_map(self._frame())

    def steady(self) -> Array:
        return middle([self.look() for _ in range(3)])

    def change(self, after: Array, before: Array, lapse_s: float = 0.0) -> Change:
        """By the first filter that shows it clearly, or else by the best."""
        changes = []
        # Drift grows with the time between the two maps, and noise does not.
        stretch = max(lapse_s / self._lingered_s, 1.0)
        for seen in self.filters:
            quick, slow = self._floor(seen, False), self._floor(seen, True)
            floor = quick + stretch * max(slow - quick, 0.0)
            changes.append(Change(np.nan_to_num(seen(after - before)), floor, seen))
            if changes[-1].peak > 4 * _CONTRAST * floor:
                break
        return max(changes, key=lambda change: change.peak / change.floor)

    def to_pixels(self, points: Array) -> Array:
        """From (row, column) in a map to the same in the sensor's frame."""
        return (points + 0.5) * self.binning - 0.5

    def _floor(self, seen: Filter, slow: bool) -> float:
        """How high differences of still frames peak: of neighbours, or of some far apart."""
        if (seen, slow) not in self._floors:
            early = self.still[:_FRAMES]
            # Against the reversed, so that no period of a hum divides every interval.
            pairs = zip(early, self.still[: _FRAMES - 1 : -1] if slow else early[1:], strict=False)
            peaks = [np.abs(np.nan_to_num(seen(b - a))).max() for a, b in pairs] or [0.0]
            self._floors[seen, slow] = max(float(np.median(peaks)), _FINEST_UM)
        return self._floors[seen, slow]

    def _frame(self) -> Array:
        start = time.perf_counter()
        frame = self._measure()
        self._durations.append(time.perf_counter() - start)
        return np.where(np.isfinite(frame), frame, np.nan).astype(float)

    def _as_map(self, frame: Array) -> Array:
        n = self.binning
        rows, columns = (size // n for size in frame.shape)
        frame = np.where(self._blank & (frame == 0), np.nan, frame)
        blocks = frame[: rows * n, : columns * n].reshape(rows, n, columns, n)
        known = ~np.isnan(blocks)
        count = known.sum(axis=1).sum(axis=2)
        total = np.where(known, blocks, 0.0).sum(axis=1).sum(axis=2)
        heights: Array = np.where(2 * count > n * n, total / np.maximum(count, 1), np.nan)
        if not self.sees_piston and not np.isnan(heights).all():
            if self._anchor is None:
                self._anchor = heights
            offsets = (heights - self._anchor)[~np.isnan(heights - self._anchor)]
            heights = heights - (offsets.mean() if offsets.size else np.nan)
        return heights

    def _parted(self, difference: Array) -> tuple[float, float]:
        """Its RMS in µm: of the pixels about their plane, and of the plane beyond their share."""
        known = ~np.isnan(difference)
        count = int(known.sum())
        if count <= 3:
            return math.sqrt(np.mean(difference[known] ** 2)) if count else 0.0, 0.0
        plane = plane_of(difference)[known]
        noise = float(np.sum((difference[known] - plane) ** 2)) / (count - 3)
        shake = float(np.mean(plane**2) if self.sees_piston else plane.var())
        return math.sqrt(noise), math.sqrt(max(shake - 3 * noise / count, 0.0))


def _lit(frames: list[Array]) -> Mask:
    """Some sensors give 0 where there is no light. With noise elsewhere, that is no height."""
    lit: Mask = np.mean([np.isfinite(frame) for frame in frames], axis=0) > 0.5
    zero = np.all([frame == 0 for frame in frames], axis=0)
    is_noisy = (frames[0] != frames[-1])[lit & ~zero].sum() > (lit & ~zero).sum() / 2
    return lit & ~zero if is_noisy else lit


def check_data(sight: Sight, chart: Chart) -> None:
    share = sight.invalid_fraction
    chart.facts.update(invalid_fraction=share, frame_s=sight.frame_s)
    message = f"{1 - share:.0%} of the window has data; a frame takes {sight.frame_s:.2g} s"
    cure = f"Check the light and {chart.exposure()}, for too little or too much."
    if sight.valid.any():
        cure += " Then use the [window] that the `pupil` check prints."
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
        chart.facts.update(noise_nm=1e3 * sight.noise_um, vibration_nm=1e3 * sight.vibration_um)


def check_noise(sight: Sight, chart: Chart, poke_um: float | None) -> None:
    """Noise is judged against what the firmest poke does, if that is known."""
    if sight.invalid_fraction == 1:
        return
    if sight.vibration_um > sight.noise_um:
        message = f"the surface shakes as a whole, by {length(sight.vibration_um)} RMS a frame"
        chart.add("vibration", "note", message)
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
