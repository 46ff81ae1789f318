"""The lenslets' grid, and each spot's place on it.

A place is the complex number m + 1j * n of the grid point m steps along one axis and n along the
other.
"""

from __future__ import annotations

import attrs
import numpy as np
from scipy.sparse import coo_matrix, csgraph

from facesheet import Array
from facesheet_shack_hartmann._spots import Indices, Points, pairs_within

# How far, in pitches, a spot may have moved against its neighbour. Past a third, the next spot
# but one can look the better neighbour.
_STRAIN = 0.33
_SQUARE, _HEXAGONAL = 1j, np.exp(1j * np.pi / 3)


@attrs.frozen
class Lattice:
    origin: complex
    step: complex
    """From a lenslet to its neighbour along the first axis, in pixels."""
    hexagonal: bool

    @classmethod
    def guess(cls, points: Points, pitch: float) -> Lattice | None:
        """From the directions in which spots have neighbours."""
        first, second = pairs_within(points, 1.2 * pitch)
        steps = points[second] - points[first]
        steps = steps[np.abs(steps) > 0.8 * pitch]
        if not steps.size:
            return None
        fourfold, sixfold = (np.mean((steps / np.abs(steps)) ** n) for n in (4, 6))
        hexagonal = bool(abs(sixfold) > abs(fourfold))
        if max(abs(fourfold), abs(sixfold)) < 0.5:
            return None
        angle = np.angle(sixfold) / 6 if hexagonal else np.angle(fourfold) / 4
        return cls(0j, complex(np.median(np.abs(steps)) * np.exp(1j * angle)), hexagonal)

    @property
    def pitch(self) -> float:
        return abs(self.step)

    @property
    def cell_width(self) -> float:
        """The side of a square as large as one lenslet."""
        return self.pitch * float(np.sqrt(self._turn.imag))

    @property
    def _turn(self) -> complex:
        return complex(_HEXAGONAL if self.hexagonal else _SQUARE)

    def vector(self, places: Points) -> Points:
        return self.step * (places.real + self._turn * places.imag)

    def nearest(self, vectors: Points) -> Points:
        """The whole steps that come nearest to each vector."""
        unit = vectors / self.step
        second = unit.imag / self._turn.imag
        places: Points = np.rint(unit.real - second * self._turn.real) + 1j * np.rint(second)
        return places

    def fitted(self, points: Points, places: Points) -> Lattice:
        """The perfect grid that lies nearest to these spots."""
        design = np.column_stack([np.ones(len(points)), self.vector(places) / self.step])
        origin, step = np.linalg.lstsq(design, points, rcond=None)[0]
        return Lattice(complex(origin), complex(step), self.hexagonal)

    def number(self, points: Points) -> tuple[Indices, Points]:
        """The spots that form one grid, and their places counted from any one of them.

        Places pass from spot to spot along the least strained links, as a phase is unwrapped, so
        it does not matter how far the spots have moved together.
        """
        for reach in (1 + _STRAIN, 2.4):  # the second steps over lost spots
            first, second, steps, strain = self._links(points, reach)
            adjacent = np.abs(self.vector(steps)) < 1.1 * self.pitch
            cost = 1 + strain + np.abs(self.vector(steps)) / self.pitch
            links = coo_matrix((cost, (first, second)), (len(points),) * 2).tocsr()
            groups, group = csgraph.connected_components(links, directed=False)
            if groups <= 1:
                break
        if not len(first):
            return np.empty(0, np.intp), np.empty(0, complex)
        root = int(np.argmax(group == np.bincount(group).argmax()))
        tree = csgraph.minimum_spanning_tree(links)
        members, parent = csgraph.breadth_first_order(tree, root, directed=False)
        parent = np.where(parent < 0, np.arange(len(points)), parent)
        places = self.nearest(points - points[parent])
        while (parent != parent[parent]).any():  # sum the steps back to the root, by doubling
            places, parent = places + places[parent], parent[parent]

        agrees = np.where(places[second] - places[first] == steps, 1 - strain, -1.0) * adjacent
        trust = sum(np.bincount(end, agrees, len(points)) for end in (first, second))
        trust = np.asarray(trust)[members]
        members = members[np.argsort(-trust)][: np.count_nonzero(trust >= 0)]
        kept = members[np.unique(places[members], return_index=True)[1]]
        return kept, places[kept]

    def _links(self, points: Points, reach: float) -> tuple[Indices, Indices, Points, Array]:
        first, second = pairs_within(points, reach * self.pitch)
        vectors = points[second] - points[first]
        steps = self.nearest(vectors)
        strain = np.abs(vectors - self.vector(steps)) / self.pitch
        sound = (strain < _STRAIN) & (steps != 0)
        return first[sound], second[sound], steps[sound], strain[sound]
