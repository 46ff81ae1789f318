"""The lenslets' grid, and each spot's place on it.

A place is the complex number m + 1j * n of the grid point m steps along one axis and n along the
other.
"""

from __future__ import annotations

import attrs
import numpy as np
from scipy.sparse import csgraph, csr_matrix

from facesheet import Array
from facesheet_shack_hartmann._points import Indices, Points, pairs_within

# How far, in pitches, a spot may have moved against its neighbour. Past a third, the next spot
# but one can look the better neighbour.
_STRAIN = 0.33
_ONE_LOST, _WIDEST_GAP = 2.4, 7.4  # in pitches
LEAST_ISLAND = 3  # fewer spots may lie on a grid by chance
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
    def row_spacing(self) -> float:
        return self.pitch * self._turn.imag

    @property
    def neighbours(self) -> Points:
        """The steps to half of a lenslet's neighbours. The other half are their opposites."""
        return np.array([1, 1j, 1j - 1] if self.hexagonal else [1, 1j])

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

    def nearest_to(self, vector: complex) -> complex:
        if abs(vector) < 0.5 * self.row_spacing * self._turn.imag:
            return 0j
        return complex(self.nearest(np.array([vector]))[0])

    def fitted(self, points: Points, places: Points) -> Lattice:
        """The perfect grid that lies nearest to these spots."""
        design = np.column_stack([np.ones(len(points)), self.vector(places) / self.step])
        origin, step = np.linalg.lstsq(design, points, rcond=None)[0]
        return Lattice(complex(origin), complex(step), self.hexagonal)

    def number(self, points: Points) -> tuple[Indices, Points, Indices]:
        """The spots that form one grid, their places counted from any one, and their islands.

        Places pass from spot to spot along the least strained links, as a phase is unwrapped, so
        it does not matter how far the spots have moved together.
        """
        first, second, steps, strain = self._links(points, 1 + _STRAIN)
        if not len(first):
            return np.empty(0, np.intp), np.empty(0, complex), np.empty(0, np.intp)
        links = _graph(len(points), first, second, 1 + strain)
        islands, island = csgraph.connected_components(links, directed=False)
        # Focus and astigmatism strain all links alike, which would add up over a gap.
        even = self._unstretched(points, points[second] - points[first], steps)
        group = island
        if islands > 1:
            links = links + self._bridges(even, island)
            _, group = csgraph.connected_components(links, directed=False)
        root = int(np.argmax(group == np.bincount(group).argmax()))
        tree = csgraph.minimum_spanning_tree(links)
        members, parent = csgraph.breadth_first_order(tree, root, directed=False)
        parent = np.where(parent < 0, np.arange(len(points)), parent)
        places = self.nearest(points - points[parent])
        bridged = np.abs(points - points[parent]) > (1 + _STRAIN) * self.pitch
        places[bridged] = self.nearest(even - even[parent])[bridged]
        while (parent != parent[parent]).any():  # sum the steps back to the root, by doubling
            places, parent = places + places[parent], parent[parent]

        agrees = np.where(places[second] - places[first] == steps, 1 - strain, -1.0)
        trust = sum(np.bincount(end, agrees, len(points)) for end in (first, second))
        trust = np.asarray(trust)[members]
        members = members[np.argsort(-trust)][: np.count_nonzero(trust >= 0)]
        kept = members[np.unique(places[members], return_index=True)[1]]
        return kept, places[kept], island[kept]

    def _links(self, points: Points, reach: float) -> tuple[Indices, Indices, Points, Array]:
        first, second = pairs_within(points, reach * self.pitch)
        vectors = points[second] - points[first]
        steps = self.nearest(vectors)
        strain = np.abs(vectors - self.vector(steps)) / self.pitch
        sound = (strain < _STRAIN) & (steps != 0)
        return first[sound], second[sound], steps[sound], strain[sound]

    def _unstretched(self, points: Points, vectors: Points, steps: Points) -> Points:
        design = np.column_stack([vectors, vectors.conj()])
        change = np.linalg.lstsq(design, self.vector(steps) - vectors, rcond=1e-2)[0]
        even: Points = points + change[0] * points + change[1] * points.conj()
        return even

    def _bridges(self, points: Points, island: Indices) -> csr_matrix:
        """Links between groups: over one lost spot, or over a vane from island to island."""
        large = np.bincount(island)[island] >= LEAST_ISLAND
        reach = _WIDEST_GAP if len(np.unique(island[large])) > 1 else _ONE_LOST
        first, second = pairs_within(points, reach * self.pitch)
        first, second = (end[island[first] != island[second]] for end in (first, second))
        vectors = points[second] - points[first]
        length = np.abs(vectors) / self.pitch
        strain = np.abs(vectors - self.vector(self.nearest(vectors))) / self.pitch
        sound = (strain < _STRAIN) & (length > 1 + _STRAIN)
        sound &= (length < _ONE_LOST) | (large[first] & large[second])
        return _graph(len(points), first[sound], second[sound], (length + 4 * strain)[sound] + 1)


def _graph(size: int, first: Indices, second: Indices, cost: Array) -> csr_matrix:
    return csr_matrix((cost, (first, second)), (size, size))
