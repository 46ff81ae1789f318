"""Where a calibration's actuators lie in the pupil, and which of those in view are weak."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from facesheet._contract.layout import Layout
from facesheet._contract.placement import Placement
from facesheet._contract.types import Array, Mask

_WEAK, _DEAD = 0.5, 0.25  # of the neighbours' strength
# The share of an actuator's own area that must show. One on the pupil's edge has a half.
_IN_VIEW = 0.65
_FLAT_TOP = 0.9  # a segment is as high on the pupil's edge as anywhere, but for noise


def place(maps: Array, layout: Layout, among: Mask) -> Placement | None:
    """The layout in the pixels of these influence maps, by the bumps that are in full view."""
    valid = np.isfinite(maps[0])
    if not valid.any():
        return None
    heights, rim = _heights_and_rim(maps)
    peaks = heights.max(axis=1)
    strong = among & (peaks > 0.5 * np.percentile(peaks[among], 90))
    tops = np.maximum(heights[strong] / peaks[strong, None] - 0.7, 0.0)
    whole = tops[:, rim].max(axis=1) < 0.15
    if whole.sum() < 4:
        return None
    centres = tops[whole] @ np.argwhere(valid) / tops[whole].sum(axis=1, keepdims=True)
    spacing = Placement.spacing_of(layout.positions[among])
    return Placement.fit(layout.positions[strong][whole], centres, spacing)


def suspects(
    strengths: Array, uncertainty: float, maps: Array, layout: Layout, free: Mask
) -> dict[int, str]:
    """Actuators in view that are "dead" or "weak" beside their neighbours."""
    found: dict[int, str] = {}
    if not np.isfinite(maps[0]).any():  # a pupil so thin that the small maps miss it
        return found
    actuators, neighbours = layout.both_ways
    for sheet in _sheets(layout):
        if not (sheet := sheet & free).any():
            continue
        if (placement := place(maps, layout, sheet)) is not None:
            shares = _shares_in_view(np.isfinite(maps[0]), placement, layout)
        else:  # then one beyond the pupil shows by a true response that peaks on the edge
            beyond = _peak_on_rim(maps) & (strengths > 2 * uncertainty)
            shares = np.where(beyond & np.isin(np.arange(layout.count), actuators), 0.0, 1.0)
        judged = sheet & (shares > _IN_VIEW)
        whole = strengths / np.sqrt(np.maximum(shares, _IN_VIEW))
        for actuator in np.flatnonzero(judged).tolist():
            beside = neighbours[actuators == actuator]
            around = np.sort(whole[beside[judged[beside]]]) if beside.size else [whole[sheet].max()]
            # Strength may fall off toward a rim too, but there the weaker neighbours share it.
            usual = around[int(len(around) >= 3)] if len(around) else 0.0
            if usual > 0.4 * np.percentile(whole[judged], 90) and whole[actuator] < _WEAK * usual:
                found[actuator] = "dead" if whole[actuator] < _DEAD * usual else "weak"
    return dict(sorted(found.items()))


def _sheets(layout: Layout) -> list[Mask]:
    """Each set of connected actuators, such as a group's member, and those with no neighbour."""
    actuators, neighbours = layout.both_ways
    links = coo_matrix((np.ones(len(actuators)), (actuators, neighbours)), (layout.count,) * 2)
    labels = connected_components(links)[1]
    labels[np.bincount(labels)[labels] == 1] = -1
    return [labels == label for label in np.unique(labels)]


def _shares_in_view(valid: Mask, placement: Placement, layout: Layout) -> Array:
    width, places = placement.pitch_px / 3, placement.pixels(layout.positions)
    margin = int(3 * width) + 2
    shown = ndimage.gaussian_filter(np.pad(valid, margin).astype(float), width)
    shares: Array = ndimage.map_coordinates(shown, (places + margin).T, order=1)
    return shares


def _peak_on_rim(maps: Array) -> Mask:
    heights, rim = _heights_and_rim(maps)
    on_rim: Mask = (heights * rim).max(axis=1) > _FLAT_TOP * (heights * ~rim).max(axis=1)
    return on_rim


def _heights_and_rim(maps: Array) -> tuple[Array, Mask]:
    """At the valid pixels. A height is against the rest of its map, up or down."""
    valid = np.isfinite(maps[0])
    heights = np.abs(maps[:, valid] - np.median(maps[:, valid], axis=1, keepdims=True))
    return heights, ~ndimage.binary_erosion(valid)[valid]
