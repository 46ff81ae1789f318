"""How the sensor sees the mirror: the sign, and where each actuator lies in the frame."""

from __future__ import annotations

import itertools
import math

import attrs
import numpy as np
from scipy import ndimage
from scipy.spatial.distance import pdist

from facesheet import Array, Layout, Placement
from facesheet_builtins._doctor.findings import Chart, length
from facesheet_builtins._doctor.pokes import FEW, Poker
from facesheet_builtins._doctor.response import Response
from facesheet_builtins._doctor.sampling import check_sampling
from facesheet_builtins._doctor.sight import Change, Sight, quieter


@attrs.frozen(eq=False)
class Poke:
    actuator: int
    change: Change
    """For a rise in command, whichever way the poke went."""
    height: float
    """Of the bump, against the rest of the surface."""
    centre: Array
    whole: bool
    """The bump is in full view, so that `centre` is the actuator's place."""


def check_geometry(
    poker: Poker, sight: Sight, response: Response, chart: Chart
) -> tuple[list[Poke], Placement | None]:
    layout = poker.layout
    pokes = _survey(poker, sight, response)
    moved = [poke for poke in pokes if poke.change.real]
    tilts = [_tilt(poke.change, sight) for poke in moved if layout.count <= FEW]
    placement = pitch_px = None
    if tilts and any(tilt is not None for tilt in tilts):
        _check_tilts(moved, tilts, chart)
    elif moved:
        _check_sign(moved, chart)
        rough_px = _rough_pitch(moved, layout)
        blurred = rough_px is not None and rough_px < sight.resolution_px
        placement = _check_orientation(pokes, layout, blurred, chart)
        pitch_px = placement.pitch_px if placement else rough_px if blurred else None
    else:
        message = "unknown: several actuators show together, but one alone is lost in the noise"
        chart.add("orientation", "warning", message, quieter(chart))
    check_sampling(pitch_px, len(poker.free), sight, chart)
    _check_actuators(pokes, layout, placement, sight, chart)
    return moved, placement


def _survey(poker: Poker, sight: Sight, response: Response) -> list[Poke]:
    """Poke single actuators: one that shows, some near it, and some across the mirror."""
    pokes: dict[int, Poke] = {}

    def poke(actuator: int) -> Poke:
        if actuator not in pokes:
            poker.send()
            before = response.after(sight)
            step = poker.send([actuator], response.share)[actuator]
            after = response.after(sight)
            change = sight.change(after, before) if step > 0 else sight.change(before, after)
            pokes[actuator] = _located(actuator, change, sight)
        return pokes[actuator]

    seen = response.actuators[0]
    for actuator in response.actuators:
        if np.abs(poke(actuator).change.heights).max() > response.change.peak / 3:
            seen = actuator
            break
    around = poker.nearest(poker.layout.positions[seen])
    inner = poker.nearest()[: max(len(poker.free) // 2, 9)]
    for actuator in (*poker.spread(around[:9], 5), *poker.spread(inner, 7)):
        poke(actuator)
    poker.send()
    return list(pokes.values())


def _located(actuator: int, change: Change, sight: Sight) -> Poke:
    level = float(np.median(change.heights[sight.valid]))
    if sight.sees_piston and abs(level) > 0.8 * change.peak:  # all that is in view has moved
        level = 0.0
    heights = (change.heights - level) * sight.valid
    top = np.unravel_index(np.abs(heights).argmax(), heights.shape)
    height = float(heights[top])
    above = np.maximum(heights / (height or 1.0) - 0.4, 0.0)
    patches = ndimage.label(ndimage.binary_dilation(above > 0))[0]
    patch = (patches == patches[top]) & (above > 0)
    if not patch.any():
        return Poke(actuator, change, height, np.zeros(2), False)
    inside = ndimage.binary_erosion(ndimage.binary_fill_holes(sight.valid))
    whole = above[patch & ~inside].max(initial=0) < 0.2 and above[patch].sum() > 0.7 * above.sum()
    centre = sight.to_pixels(np.array(ndimage.center_of_mass(above * patch)))
    return Poke(actuator, change, height, centre, bool(whole))


def _check_sign(pokes: list[Poke], chart: Chart) -> None:
    heights = np.array([poke.height for poke in pokes])
    agreement = heights.sum() / max(np.abs(heights).sum(), 1e-300)
    if abs(agreement) < 0.5:
        chart.add("sign", "ok", "mixed: some actuators raise the surface, and some lower it")
        return
    chart.facts["sign"] = 1 if agreement > 0 else -1
    way = "toward" if agreement > 0 else "away from"
    chart.add("sign", "ok", f"a higher command moves the surface {way} the light, as measured")


def _tilt(change: Change, sight: Sight) -> complex | None:
    """The rise per pixel, as right + 1j * up, if the part that moved is a plane."""
    moved = change.region(0.1) & sight.valid
    if blur := round(2 * change.filter.blur_px):  # which has rounded the edges
        moved = ndimage.binary_erosion(moved, iterations=blur)
    rows, columns = np.nonzero(moved)
    heights = change.heights[rows, columns]
    if len(heights) < 4 or np.ptp(heights) < change.peak / 2:
        return None
    design = np.column_stack([np.ones(len(rows)), columns, -rows])
    plane = np.linalg.lstsq(design, heights, rcond=None)[0]
    if np.var(heights - design @ plane) > 0.05 * np.var(heights) + (change.floor / 3) ** 2:
        return None
    return complex(plane[1], plane[2])


def _check_tilts(pokes: list[Poke], tilts: list[complex | None], chart: Chart) -> None:
    axes = sorted(
        (poke.actuator, round(math.degrees(np.angle(tilt)), 1) + 0.0, length(poke.change.peak))
        for poke, tilt in zip(pokes, tilts, strict=True)
        if tilt is not None
    )
    chart.facts["tilt_directions_deg"] = {str(actuator): angle for actuator, angle, _ in axes}
    message = "; ".join(
        f"actuator {actuator} tilts the surface up toward {round(angle)}°, by {size}"
        for actuator, angle, size in axes
    )
    message += " (0° is to the right, 90° to the top)"
    apart = [math.radians(a[1] - b[1]) for a, b in itertools.combinations(axes, 2)]
    if apart and np.abs(np.sin(apart)).max() < 0.25:
        cure = "Check the cables and the axes in [mirror]: all of them tilt along one line."
        chart.add("orientation", "failed", message, cure)
    else:
        chart.add("orientation", "ok", message)


def _check_orientation(
    pokes: list[Poke], layout: Layout, blurred: bool, chart: Chart
) -> Placement | None:
    strong = np.quantile([abs(poke.height) for poke in pokes if poke.change.real], 0.8)
    clear = [poke for poke in pokes if poke.change.real and abs(poke.height) > strong / 3]
    whole = [poke for poke in clear if poke.whole]
    # A few actuators that fill the frame all touch its edge, and must do as they are.
    rough = len(whole) < 4 and all(abs(poke.height) > 0.7 * strong for poke in pokes)
    used = clear if rough else whole if len(whole) >= min(3, layout.count) else []
    places = layout.positions[[poke.actuator for poke in used]]
    spacing = Placement.spacing_of(layout.positions)
    fit = Placement.fit(places, np.array([poke.centre for poke in used]), spacing)
    if fit is None and not len(layout.neighbours):
        chart.add("orientation", "note", "unknown: the mirror's layout is a list, and no map")
    elif fit is None and len(whole) >= 6 and not blurred:
        chart.add(
            "orientation",
            "warning",
            "the pokes do not lie as the mirror's layout says, however it is turned",
            "Check the cables, and the model in [mirror]. Calibration copes with any order, "
            "but drive.neighbour_step would guard the wrong pairs.",
        )
    elif fit is None:
        chart.add("orientation", "note", "unknown: too few pokes show as bumps in full view")
    if fit is None:
        return None

    centre = fit.pixels(layout.positions.mean(axis=0)).round(1)
    handed = not _in_line(places)
    chart.facts.update(rotation_deg=fit.rotation_deg, pitch_px=fit.pitch_px)
    chart.facts.update(mirror_centre=centre.tolist(), mirrored=fit.mirrored if handed else None)
    words = str(fit) if handed else str(fit).removeprefix("not mirrored, ")
    roughly = "roughly: " * (len(used) > len(whole))
    chart.add(
        "orientation", "ok", f"{roughly}{words}; centre at [{centre[0]:.0f}, {centre[1]:.0f}]"
    )
    return fit


def _rough_pitch(pokes: list[Poke], layout: Layout) -> float | None:
    """From the distances between bumps, which holds even if each is a sample out of place."""
    whole = [poke for poke in pokes if poke.whole]
    if len(whole) < 3 or not len(layout.neighbours):
        return None
    seen = pdist([poke.centre for poke in whole])
    laid = pdist(layout.positions[[poke.actuator for poke in whole]])
    spacing = Placement.spacing_of(layout.positions)
    return float(seen @ laid / (laid @ laid)) * spacing if laid.any() else None


def _in_line(places: Array) -> bool:
    return bool(np.linalg.matrix_rank(places - places.mean(axis=0), tol=1e-9 * np.ptp(places)) < 2)


def _check_actuators(
    pokes: list[Poke], layout: Layout, placement: Placement | None, sight: Sight, chart: Chart
) -> None:
    """An actuator that shows nothing is dead only if it is known to be in view."""

    def in_view(actuator: int) -> bool:
        if placement is None:
            return layout.count <= FEW
        # A sensor's map reaches up to one of its samples beyond the light.
        reach = max(placement.pitch_px / 2, sight.resolution_px)
        offsets = np.mgrid[-1:1:9j, -1:1:9j].reshape(2, -1).T
        near = np.rint(placement.pixels(layout.positions[actuator]) + reach * offsets).astype(int)
        in_frame = ((near >= 0) & (near < sight.lit.shape)).all()
        return bool(in_frame and sight.lit[tuple(near.T)].mean() > 0.9)

    moved = [poke.change.peak / poke.change.floor for poke in pokes if poke.change.real]
    dead = sorted(p.actuator for p in pokes if not p.change.real and in_view(p.actuator))
    if dead and moved and np.median(moved) > 6:  # or else they are only lost in the noise
        chart.add(
            "actuators",
            "failed" if layout.count <= FEW or len(dead) > len(moved) else "warning",
            f"of {len(pokes)} poked, these show nothing: {', '.join(map(str, dead))}",
            "Check the mirror's cables. The report of `facesheet calibrate` rates every actuator.",
        )
