"""Does the window lie on the mirror?"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from facesheet import Array, Layout, Placement
from facesheet_builtins._doctor.findings import Chart, Status
from facesheet_builtins._doctor.sight import Change, Sight

_MISSES, _STRAYS = 0.1, 0.4


def check_window(
    sight: Sight, changes: list[Change], layout: Layout, placement: Placement | None, chart: Chart
) -> None:
    """A small window on a large mirror is sound, and so is a large one round a small mirror."""
    window = sight.window
    pixels = np.argwhere(window.aperture()) + window.origin
    pixels = pixels[:: len(pixels) // 5000 | 1]
    if placement is not None:
        points, what = placement.pixels(layout.positions), f"the {layout.count} actuators"
        reach = max(0.75 * placement.pitch_px, 0.75)
        on_mirror = cKDTree(points).query(pixels, distance_upper_bound=reach)[0] < reach
    else:
        moved = np.any([change.region(0.1) for change in changes], axis=0)
        points, what = sight.to_pixels(np.argwhere(moved).astype(float)), "the area that moved"
        # A tilt leaves its axis still, so take the box round all that moved.
        low, high = points.min(axis=0) - sight.binning / 2, points.max(axis=0) + sight.binning / 2
        on_mirror = ((pixels >= low) & (pixels <= high)).all(axis=1)
    cells = np.rint(points).astype(int) - window.origin
    cells = cells[((cells >= 0) & (cells < window.shape)).all(axis=1)]
    covered = float(window.aperture()[cells[:, 0], cells[:, 1]].sum() / len(points))
    filled = float(on_mirror.mean())
    chart.facts["covered_fraction"] = covered

    message = f"covers {covered:.0%} of {what}, and {filled:.0%} of it lies on the mirror"
    best = max(covered, filled)
    if best >= _STRAYS:
        chart.add("window", "ok", f"it {message}")
    else:
        status: Status = "failed" if best < _MISSES else "warning"
        verdict = "misses the mirror" if best < _MISSES else "lies mostly off the mirror"
        chart.add("window", status, f"it {verdict}: it {message}", _cure(sight, points))


def _cure(sight: Sight, points: Array) -> str:
    window = sight.window
    shape, frame = np.array(window.shape), np.array(window.frame_shape)
    centre = points.mean(axis=0)
    allowed = np.clip(np.ceil(centre - 0.25), shape // 2, frame - shape + shape // 2).astype(int)
    if (np.abs(allowed - centre) > np.maximum(shape / 4, 1)).any():
        return (
            f"The mirror's centre is at [{centre[0]:.0f}, {centre[1]:.0f}], too near the frame's "
            "edge. Move its image inward, or shrink window.size and set window.centre."
        )
    return f"Set window.centre = {allowed.tolist()}."
