"""Whether the spots' shifts can be those of one surface."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from facesheet import Array, Mask
from facesheet_shack_hartmann._lattice import LEAST_ISLAND
from facesheet_shack_hartmann._points import Indices, Points
from facesheet_shack_hartmann._reference import Reference
from facesheet_shack_hartmann._refusals import GENTLER, beyond_range

# In pitches, between neighbours' shifts. Past the first, spots are no longer numbered from each
# other; past the second, another numbering fits them better.
_STRAINED, _DOUBTFUL = 1 / 3, 0.5
_MOST_FLED = 2
# Round four lenslets a surface's rises sum to nothing. One spot given to the wrong lenslet leaves
# 0.7 or more. An RMS of 0.12 is a scatter of a twelfth of a pitch in every spot.
_WIDEST_GAP, _WIDEST_RMS_GAP = 0.5, 0.12


class _Passed(NamedTuple):
    """Shifts that passed, and the change in pixels within which no check can come to fail."""

    shifts: Array
    found: bytes
    lost: Indices
    each: float
    norm: float


class Mesh:
    """The links between neighbouring lenslets, and the loops round each four."""

    def __init__(self, reference: Reference) -> None:
        lattice, places = reference.lattice, reference.places
        steps = np.concatenate([lattice.neighbours, -lattice.neighbours])
        lenslets, there = reference.look_up(places[:, None] + steps)
        own = np.arange(len(places))
        self._around = np.where(there, lenslets, own[:, None])

        first, kind = np.nonzero(there[:, : len(lattice.neighbours)])
        self._ends = np.column_stack([first, lenslets[first, kind]])
        along = lattice.vector(steps[kind])[:, None] / lattice.pitch**2 * [-1, 1]

        corners, there = reference.look_up(places[:, None] + [0, 1, 1 + 1j, 1j])
        corners = corners[there.all(axis=1)]
        sides = lattice.vector(np.array([1 - 1j, 1 + 1j, 1j - 1, -1 - 1j])) / (2 * lattice.pitch**2)
        parts = [(self._ends, along), (self._ends, 1j * along), (corners, sides)]
        self._matrix = sparse.vstack([_dots(*part, len(places)) for part in parts], "csr")
        sizes = abs(self._matrix)
        # The most that a strain or gap, and the norm of the gaps, can gain from a unit of change.
        self._gain = float(sizes.sum(axis=1).max()) if sizes.nnz else 1.0
        self._norm_gain = math.sqrt(self._gain * sizes[2 * len(first) :].sum(axis=0).max()) or 1.0
        self._passed: _Passed | None = None

    def check(self, moved: Points, found: Mask) -> None:
        """`moved` is NaN where a spot was not found."""
        shifts, passed = moved.view(float), self._passed
        if passed is not None and passed.found == found.tobytes():
            change = shifts - passed.shifts
            change[passed.lost] = 0.0
            norm = math.sqrt(change.dot(change))
            if norm < passed.norm and not np.count_nonzero(np.abs(change) >= passed.each):
                return
        sizes: Array = np.abs(self._matrix @ shifts)
        strains, gaps = sizes[: 2 * len(self._ends)], sizes[2 * len(self._ends) :]
        strain = np.fmax.reduce(strains, initial=0)
        if strain > _STRAINED and self._in_doubt(strains, found):
            raise beyond_range(
                f"neighbouring spots have moved {strain:.1f} of a pitch against "
                f"each other, so their lenslets are in doubt. {GENTLER}"
            )
        gaps = gaps[~np.isnan(gaps)]
        gap, room = gaps.max(initial=0), _WIDEST_RMS_GAP * len(gaps) ** 0.5 - gaps.dot(gaps) ** 0.5
        if room < 0 or gap > _WIDEST_GAP:
            raise beyond_range(
                f"the spots' shifts fit no surface (round four lenslets they miss by up to "
                f"{gap:.2f} of a pitch). {GENTLER}, or take a new reference if the camera "
                "has turned"
            )
        each = min(_STRAINED - strain, _WIDEST_GAP - gap) / self._gain
        (lost,) = np.isnan(shifts).nonzero()
        self._passed = _Passed(shifts.copy(), found.tobytes(), lost, each, room / self._norm_gain)

    def _in_doubt(self, strains: Array, found: Mask) -> bool:
        """Strained links hold where the spots all round are there to vouch for them."""

        def ends(least: float) -> Indices:
            return self._ends[np.flatnonzero(strains > least) % len(self._ends)]

        around = self._around
        if not found[around[ends(_DOUBTFUL)]].all():
            return True
        # A wide patch without spots is a shadow. A thin one may be spots that have fled or merged.
        shadow: Mask = ~np.asarray(found[around].any(axis=1))
        fled = ~found & ~shadow[around].any(axis=1)
        return bool(fled[np.unique(around[around[ends(_STRAINED)]])].sum() > _MOST_FLED)

    def islands(self, found: Mask) -> int:
        first, second = self._ends[found[self._ends].all(axis=1)].T
        links = sparse.csr_matrix((np.ones(len(first)), (first, second)), (len(found),) * 2)
        sizes = np.bincount(csgraph.connected_components(links, directed=False)[1])
        return int(np.count_nonzero(sizes >= LEAST_ISLAND))

    def around(self, lenslets: Mask) -> Indices:
        return self._around[lenslets].ravel()

    def foretold(self, moved: Points, found: Mask) -> Points:
        """`moved`, with each lost spot where its neighbours, or else all spots, have gone."""
        lost = np.flatnonzero(~found)
        known = moved.copy()
        known[lost] = 0
        around = self._around[lost]
        count = found[around].sum(axis=1)
        common = known.sum() / (len(moved) - len(lost))
        known[lost] = np.where(count, known[around].sum(axis=1) / np.maximum(count, 1), common)
        return known


def _dots(lenslets: Indices, vectors: Points, count: int) -> sparse.csr_matrix:
    """Each row sums the scalar products of its lenslets' shifts with their vectors."""
    weights = np.ascontiguousarray(np.broadcast_to(vectors, lenslets.shape)).view(float)
    columns = 2 * lenslets[:, :, None] + np.arange(2)
    starts = weights.shape[1] * np.arange(len(lenslets) + 1)
    return sparse.csr_matrix((weights.ravel(), columns.ravel(), starts), (len(lenslets), 2 * count))
