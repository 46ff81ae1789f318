"""Follow each lenslet's spot from frame to frame, and search only when that fails."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from facesheet import FrameError, Mask
from facesheet_shack_hartmann import _refusals
from facesheet_shack_hartmann._hot_pixels import least_spill
from facesheet_shack_hartmann._levels import Levels, well_lit
from facesheet_shack_hartmann._mesh import Mesh
from facesheet_shack_hartmann._points import Counts, Points
from facesheet_shack_hartmann._reference import Reference
from facesheet_shack_hartmann._spots import find_spots
from facesheet_shack_hartmann._windows import Windows

# A spot that was just bright enough for the reference must not flicker in and out.
_HYSTERESIS = 0.7
# Above the noise: to keep a spot, and to gain one in a window that may be dark for ever.
_SIGMAS_TO_KEEP, _SIGMAS_TO_GAIN = 4.0, 6.0
_NEW_LIGHT = 3.0  # when the spots brighten or fade so many times, the levels are read again
_SHARP_SPREAD = 0.35  # spots that keep so well within their windows cannot be washed out


class Shifts(NamedTuple):
    moved: Points
    """From the reference, for each lenslet; NaN where its spot was not found."""
    found: Mask
    common: complex


class _Search(NamedTuple):
    """What the last search learned, which holds while the spots are followed."""

    levels: Levels
    variance_px2: float
    pitches: complex
    """The whole steps nearest to the common shift."""


class Tracker:
    def __init__(
        self, reference: Reference, threshold: float, full_scale: float, compiled: bool = False
    ) -> None:
        self.reference, self._threshold = reference, _HYSTERESIS * threshold
        self._windows = Windows(
            reference.lattice.pitch, full_scale, reference.variance_px2, compiled
        )
        self._mesh = Mesh(reference)
        self._spill = least_spill(reference.variance_px2)
        # A jump by a whole pitch shows only in a row of spots that go, or come.
        self._few = math.sqrt(len(reference.places)) / 2
        self._flickering = np.zeros(len(reference.places), bool)
        self._search: _Search | None = None
        self._light = 0.0
        self._starts = reference.positions
        self.last: Shifts | None = None
        """Of the last frame that was accepted."""

    def shifts(self, frame: Counts) -> Shifts:
        """Or a FrameError, after which the spots are still expected where they last were."""
        followed = None
        if self._search is not None and self.last is not None:
            with contextlib.suppress(FrameError):
                followed, light = self._follow(frame, self._starts, self.last.found, self._search)
        if followed is not None and self._holds(followed, light):
            return self._accept(followed)
        return self._accept(self._searched(frame, followed))

    def islands(self) -> int:
        """In the last good frame, or else in the reference."""
        everywhere = np.ones(len(self.reference.places), bool)
        return self._mesh.islands(everywhere if self.last is None else self.last.found)

    def _follow(
        self, frame: Counts, starts: Points, known: Mask, search: _Search
    ) -> tuple[Shifts, float]:
        """The spots near `starts`, if they pass every check, and the flux of a bright one."""
        levels, windows = search.levels, self._windows
        least_flux = _SIGMAS_TO_KEEP * levels.noise * windows.noise_gain
        blobs = windows.follow(frame, starts, levels.hot_pixels(frame, self._spill), least_flux)
        sound = blobs.peaked & windows.wide_enough(blobs, search.variance_px2, levels.noise)
        light = well_lit(blobs.flux * sound, least_flux)
        to_keep = max(self._threshold * light, least_flux)
        found = sound & (blobs.centred > blobs.saturated) & (blobs.flux > to_keep)
        if (to_gain := least_flux * _SIGMAS_TO_GAIN / _SIGMAS_TO_KEEP) > to_keep:
            found &= known | (blobs.flux > to_gain)
        count = int(np.count_nonzero(found))
        if count < _refusals.LEAST_SPOTS:
            raise _refusals.dark(count)
        moved, spread = blobs.positions - self.reference.positions, blobs.spread
        if count == len(found):
            common = complex(np.add.reduce(moved)) / count
        else:
            common, spread = complex(np.add.reduce(moved[found])) / count, spread[found]
            moved[~found] = complex(np.nan, np.nan)
        if np.add.reduce(spread) > _SHARP_SPREAD * count:
            _refusals.check_sharp(frame, blobs.positions[found], self.reference.lattice)
        self._mesh.check(moved, found)
        return Shifts(moved, found, common), light

    def _holds(self, followed: Shifts, light: float) -> bool:
        """Whether a search could tell no more."""
        assert self._search is not None
        assert self.last is not None
        if not self._light / _NEW_LIGHT < light < self._light * _NEW_LIGHT:
            return False
        if self.reference.lattice.nearest_to(followed.common) != self._search.pitches:
            return False
        changed = followed.found != self.last.found
        if not np.count_nonzero(changed):
            return True
        # Where its neighbours are still, a spot known to flicker has dimmed, and not fled.
        near = self._mesh.around(changed)
        jump = np.fmax.reduce(np.abs(followed.moved[near] - self.last.moved[near]), initial=0)
        calm = jump < self._windows.width / 8
        return bool(calm and self._flickering[changed].all() and self._are_few(followed))

    def _are_few(self, shifts: Shifts) -> bool:
        """Of the spots that went since the last frame, and of those that came."""
        assert self.last is not None
        went, came = self.last.found > shifts.found, self.last.found < shifts.found
        return bool(max(np.count_nonzero(went), np.count_nonzero(came)) <= self._few)

    def _searched(self, frame: Counts, followed: Shifts | None) -> Shifts:
        reference, windows = self.reference, self._windows
        spots = find_spots(frame, windows, self._threshold, reference.variance_px2)
        if len(spots.positions) >= _refusals.LEAST_SPOTS:
            _refusals.check_sharp(frame, spots.positions, reference.lattice)
        unbroken = followed is not None and 2 * followed.found.sum() > len(spots.positions)
        moved = reference.pair(spots, followed.common if followed and unbroken else None)
        found = np.isfinite(moved)
        self._mesh.check(moved, found)
        search = _Search(spots.levels, min(spots.variance_px2, reference.variance_px2), 0j)
        starts = reference.positions + self._mesh.foretold(moved, found)
        shifts, self._light = self._follow(frame, starts, found, search)
        self._search = search._replace(pitches=reference.lattice.nearest_to(shifts.common))
        if self.last is not None and self._are_few(shifts):
            self._flickering |= shifts.found != self.last.found
        return shifts

    def _accept(self, shifts: Shifts) -> Shifts:
        moved, found, _ = self.last = shifts
        expected = (
            moved if np.count_nonzero(found) == len(found) else self._mesh.foretold(moved, found)
        )
        self._starts = self.reference.positions + expected
        return shifts
