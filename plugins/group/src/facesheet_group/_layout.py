"""One layout for mirrors that share no geometry."""

from collections.abc import Iterable

import numpy as np

import facesheet

_GAP = 3  # pitches, so that no one takes two members' actuators for neighbours


def side_by_side(layouts: Iterable[facesheet.Layout]) -> facesheet.Layout:
    """From left to right, each in units of its own pitch."""
    positions, neighbours, left, first = [], [], 0.0, 0
    for layout in layouts:
        places = layout.positions - layout.positions.min(axis=0)
        distances = np.linalg.norm(places - places[0], axis=1)
        if distances.any():
            places /= distances[distances > 0].min()
        places[:, 1] += left
        positions.append(places)
        neighbours.append(layout.neighbours + first)
        left, first = places[:, 1].max() + _GAP, first + layout.count
    return facesheet.Layout.from_positions(np.concatenate(positions), np.concatenate(neighbours))
