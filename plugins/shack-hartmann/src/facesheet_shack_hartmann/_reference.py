"""Where each lenslet's spot lies when the mirror is flat, and which spot is whose."""

from __future__ import annotations

import attrs
import numpy as np

import facesheet
from facesheet_shack_hartmann import _refusals
from facesheet_shack_hartmann._lattice import Lattice
from facesheet_shack_hartmann._levels import Levels
from facesheet_shack_hartmann._points import Counts, Indices, Points
from facesheet_shack_hartmann._refusals import LEAST_SPOTS
from facesheet_shack_hartmann._spots import Spots, find_spots, rough_pitch, without_hot_pixels
from facesheet_shack_hartmann._windows import Windows

_SEARCH_PITCHES = 6
_LEAST_FRAME_PX = 12
_LEAST_STRAYS = 3  # fewer come and go with the dim spots at an edge


@attrs.frozen(eq=False)
class Reference:
    shape: tuple[int, int]
    lattice: Lattice
    places: Points
    """Row by row, as the frame lies in memory."""
    positions: Points
    variance_px2: float
    """Of its spots."""
    saturated: Points
    """The places of lenslets that were lit, and yet gave no position."""

    @classmethod
    def from_frame(cls, frame: Counts, threshold: float, full_scale: float) -> Reference:
        if min(frame.shape) < _LEAST_FRAME_PX:
            raise _refusals.dark(0)
        pitch = rough_pitch(without_hot_pixels(frame, Levels.of(frame), 0.0))
        spots = find_spots(frame, Windows(pitch or _LEAST_FRAME_PX, full_scale), threshold, 0.0)
        lattice = Lattice.guess(spots.positions, pitch) if pitch else None
        if lattice is None:
            raise _refusals.too_few(spots, 0)
        variance = find_spots(
            frame, Windows(lattice.pitch, full_scale), threshold, spots.variance_px2
        ).variance_px2
        # Spots' places depend a little on the window, so find them as every later frame's are.
        spots = find_spots(frame, Windows(lattice.pitch, full_scale, variance), threshold, variance)
        positions, places, _ = _numbered(spots, lattice)
        _refusals.check_sharp(frame, positions, lattice)
        (rows, columns), order = frame.shape, np.argsort(_by_rows(places))
        lattice = lattice.fitted(positions, places)
        saturated = lattice.nearest(spots.saturated - lattice.origin)
        return cls((rows, columns), lattice, places[order], positions[order], variance, saturated)

    def perfected(self) -> Reference:
        return attrs.evolve(self, positions=self.lattice.origin + self.lattice.vector(self.places))

    def describe(self) -> str:
        lattice = self.lattice
        period = 60 if lattice.hexagonal else 90
        turn = (period / 2 - np.degrees(np.angle(lattice.step))) % period - period / 2
        return (
            f"{len(self.places)} spots on a {'hexagonal' if lattice.hexagonal else 'square'} "
            f"grid, {lattice.pitch:.2f} px apart and turned by {round(turn, 1) + 0.0:.1f}°"
        ) + (f", and {len(self.saturated)} more saturated" if self.saturated.size else "")

    def pair(self, spots: Spots, followed: complex | None = None) -> Points:
        """How far each lenslet's spot has moved; NaN if it is not among these.

        `followed` is the spots' mean shift, if they were followed here from the frame before.
        """
        positions, places, islands = _numbered(spots, self.lattice)
        places = places + self._offset(places, positions, followed)
        self._check_islands(places, islands)
        lenslets, known = self.look_up(places)
        if known.sum() < LEAST_SPOTS:
            raise _refusals.too_few(spots, int(known.sum()))
        moved = np.full(len(self.places), complex(np.nan, np.nan))
        moved[lenslets[known]] = positions[known] - self.positions[lenslets[known]]
        return moved

    def look_up(self, places: Points) -> tuple[Indices, facesheet.Mask]:
        """The lenslet at each place, and whether there is one."""
        lenslets = np.searchsorted(_by_rows(self.places), _by_rows(places))
        lenslets = np.minimum(lenslets, len(self.places) - 1)
        return lenslets, self.places[lenslets] == places

    def _offset(self, places: Points, positions: Points, followed: complex | None) -> complex:
        """A shift by whole pitches shows only in the pupil's outline.

        So take the least tilt, unless another leaves clearly fewer spots without a lenslet.
        """
        lattice = self.lattice
        moved = np.mean(positions - lattice.origin - lattice.vector(places), keepdims=True)
        steps = np.arange(-_SEARCH_PITCHES, _SEARCH_PITCHES + 1)
        offsets = lattice.nearest(moved) + (steps[:, None] + 1j * steps).ravel()
        # One pitch of tilt weighs as much as a third of a row of stray spots.
        tilts = np.abs(moved - lattice.vector(offsets)) / lattice.pitch * np.sqrt(len(places)) / 3
        best, least = 0j, np.inf
        for tilt, offset in zip(np.sort(tilts), offsets[np.argsort(tilts)], strict=True):
            if tilt >= least:
                break
            if (cost := tilt + self._strays(places + offset)) < least:
                best, least = complex(offset), cost
        if followed is not None:
            offset = complex(lattice.nearest(moved - followed)[0])
            if offset != best and self._strays(places + offset) <= self._strays(places + best):
                raise _refusals.beyond_range(
                    "the spots have moved together by over half a pitch, and the reference shows "
                    "no outline of the pupil by which to count pitches. Take out the tilt"
                )
        return best

    def _check_islands(self, places: Points, islands: Indices) -> None:
        """Steps across a gap are guessed from afar, so each island's outline must bear them out."""
        steps = (np.arange(-1, 2)[:, None] + 1j * np.arange(-1, 2)).ravel()
        numbers, sizes = np.unique(islands, return_counts=True)
        for number in numbers[(sizes >= _LEAST_STRAYS) & (sizes < sizes.sum())]:
            own = places[islands == number]
            fewest = min(self._strays(own + step) for step in steps)
            if self._strays(own) - fewest >= max(_LEAST_STRAYS, np.sqrt(len(own)) / 2):
                raise _refusals.beyond_range(
                    "the spots on two sides of a gap have moved too far against each other to "
                    f"be numbered. {_refusals.GENTLER}"
                )

    def _strays(self, places: Points) -> int:
        """The places with no lenslet, apart from those of which the reference could not tell."""
        places = places[~self.look_up(places)[1] & ~np.isin(places, self.saturated)]
        points, (rows, columns) = self.lattice.origin + self.lattice.vector(places), self.shape
        inward = np.min(
            [points.real, points.imag, columns - 1 - points.real, rows - 1 - points.imag], axis=0
        )
        # The frame's edge hides one row. Excusing more would reward pushing all spots past it.
        return int(np.sum(np.abs(inward + self.lattice.pitch / 4) > 0.75 * self.lattice.pitch))


def _by_rows(places: Points) -> Points:
    """NumPy sorts by the real part first."""
    return places.imag + 1j * places.real


def _numbered(spots: Spots, lattice: Lattice) -> tuple[Points, Points, Indices]:
    kept, places, islands = lattice.number(spots.positions)
    if len(kept) < max(LEAST_SPOTS, len(spots.positions) / 2, len(spots.saturated)):
        raise _refusals.too_few(spots, len(kept))
    return spots.positions[kept], places, islands
