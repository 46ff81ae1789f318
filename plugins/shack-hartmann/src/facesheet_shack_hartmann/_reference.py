"""Where each lenslet's spot lies when the mirror is flat, and which spot is whose."""

from __future__ import annotations

import attrs
import numpy as np

import facesheet
from facesheet_shack_hartmann._lattice import Lattice
from facesheet_shack_hartmann._spots import Image, Indices, Points, Spots, find_spots, rough_pitch

LEAST_SPOTS = 6
_SEARCH_PITCHES = 6


def too_few(spots: Spots, usable: int) -> facesheet.FrameError:
    found = len(spots.positions)
    if spots.saturated > usable:
        cause = f"{spots.saturated} spots are saturated. Shorten the camera's exposure."
    elif found >= 2 * LEAST_SPOTS:
        cause = (
            f"only {usable} of {found} spots fit the lenslets' grid. The surface may be too "
            "sharply curved, or the reference may be of other lenslets."
        )
    else:
        cause = (
            f"the frame shows no grid of spots ({usable} usable, and {LEAST_SPOTS} are needed). "
            "Check the light and the camera's exposure, or lower sensor.threshold."
        )
    return facesheet.FrameError(cause)


@attrs.frozen(eq=False)
class Reference:
    shape: tuple[int, int]
    lattice: Lattice
    places: Points
    """Sorted."""
    positions: Points

    @classmethod
    def from_frame(cls, image: Image, threshold: float, full_scale: float) -> Reference:
        pitch = rough_pitch(image) if min(image.shape) >= 12 else None
        if pitch is None:
            raise too_few(Spots(np.empty(0, complex)), 0)
        spots = find_spots(image, pitch, threshold, full_scale)
        lattice = Lattice.guess(spots.positions, pitch)
        if lattice is None:
            raise too_few(spots, 0)
        # Centroids depend a little on the window, so find them as every later frame's are found.
        spots = find_spots(image, lattice.pitch, threshold, full_scale)
        kept, places = lattice.number(spots.positions)
        if len(kept) < max(LEAST_SPOTS, len(spots.positions) / 2, spots.saturated):
            raise too_few(spots, len(kept))
        positions = spots.positions[kept]
        rows, columns = image.shape
        return cls((rows, columns), lattice.fitted(positions, places), places, positions)

    def perfected(self) -> Reference:
        return attrs.evolve(self, positions=self.lattice.origin + self.lattice.vector(self.places))

    def describe(self) -> str:
        lattice = self.lattice
        period = 60 if lattice.hexagonal else 90
        turn = (period / 2 - np.degrees(np.angle(lattice.step))) % period - period / 2
        return (
            f"{len(self.places)} spots on a {'hexagonal' if lattice.hexagonal else 'square'} "
            f"grid, {lattice.pitch:.2f} px apart and turned by {round(turn, 1) + 0.0:.1f}°"
        )

    def pair(self, spots: Spots) -> tuple[Indices, Points]:
        """The lenslets whose spots are among these, in order, and how far each spot has moved."""
        kept, places = self.lattice.number(spots.positions)
        if len(kept) < max(LEAST_SPOTS, len(spots.positions) / 2, spots.saturated):
            raise too_few(spots, len(kept))
        positions = spots.positions[kept]
        lenslets, known = self._look_up(places + self._offset(places, positions))
        if known.sum() < LEAST_SPOTS:
            raise too_few(spots, int(known.sum()))
        return lenslets[known], positions[known] - self.positions[lenslets[known]]

    def _look_up(self, places: Points) -> tuple[Indices, facesheet.Mask]:
        lenslets = np.minimum(np.searchsorted(self.places, places), len(self.places) - 1)
        return lenslets, self.places[lenslets] == places

    def _offset(self, places: Points, positions: Points) -> complex:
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
            strays = places[~self._look_up(places + offset)[1]] + offset
            cost = tilt + self._in_view(lattice.origin + lattice.vector(strays)).sum()
            if cost < least:
                best, least = complex(offset), cost
        return best

    def _in_view(self, points: Points) -> facesheet.Mask:
        """Where the reference frame would have shown a spot, had there been a lit lenslet."""
        margin = self.lattice.pitch / 2
        rows, columns = self.shape
        inside = (points.real > margin) & (points.real < columns - 1 - margin)
        return inside & (points.imag > margin) & (points.imag < rows - 1 - margin)
