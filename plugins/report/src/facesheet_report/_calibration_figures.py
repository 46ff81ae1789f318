"""The figures of a calibration. Each gives a picture and its caption."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from facesheet import Array, Calibration
from facesheet_report import _plots
from facesheet_report._actuators import ActuatorMap, in_pitches
from facesheet_report._page import counted
from facesheet_report._plots import BLUE, GREY, INK, ORANGE, RED
from facesheet_report._thinning import sampled

_MOSAIC_PX = 1150
_MOSAIC_IN = 7.8
_NUMBERED_ACROSS = 20
_STATES = {"weak": ("D", ORANGE), "dead": ("X", RED)}


def influence_functions(calibration: Calibration) -> tuple[Figure, str]:
    # By the larger of two offsets, so that square tiles do not overlap.
    places = in_pitches(calibration.layout.positions, norm=np.inf)
    across = places.max() + 1
    tiles = sampled(calibration.influence_maps, max(int(_MOSAIC_PX / across), 1))
    mosaic, corners = _mosaic(tiles, places)
    height, width = tiles.shape[1:]

    scale = min(_MOSAIC_IN, 2.6 * across) / max(mosaic.shape)
    width_in, height_in = scale * mosaic.shape[1], max(scale * mosaic.shape[0], 2.0)
    figure = _plots.sheet(height_in + 0.2)
    axes = _plots.panel(figure, "", (0.1 + (_MOSAIC_IN - width_in) / 2, 0.1, width_in, height_in))
    limit = float(np.abs(_plots.finite(tiles)).max(initial=0)) or 1.0
    colours = _plots.DIVERGING.with_extremes(bad="white")
    image = axes.imshow(mosaic, cmap=colours, vmin=-limit, vmax=limit, interpolation="nearest")
    axes.set_axis_off()
    _plots.colour_bar(axes, image, "Surface for a unit of drive (µm)")
    suspects = calibration.suspects()
    for actuator, (top, left) in enumerate(corners - 0.5):
        state = suspects.get(actuator, "")
        colour = _STATES[state][1] if state else INK
        if state:
            outline = Rectangle((left, top), width, height, fill=False, ec=colour, lw=1.8)
            outline.set_clip_on(False)
            axes.add_patch(outline)
        if state or across <= _NUMBERED_ACROSS:
            # In the half of the tile that the peak is not in.
            peak = np.nan_to_num(np.abs(tiles[actuator])).max(axis=1)
            below = peak.max() > 0.2 * limit and peak.argmax() < 0.4 * height
            corner = left + 0.06 * width, top + (0.94 if below else 0.06) * height
            text, side = f"{actuator} {state}".strip(), "bottom" if below else "top"
            axes.text(*corner, text, size=6.5, c=colour, va=side, bbox=_plots.BACKING)
    return figure, (
        "Each tile is the whole window as one actuator moves it, placed where that actuator is on "
        "the mirror and numbered from 0. All share one scale. A blank tile is an actuator that "
        "lies outside the window, or is dead. "
        f"The drive is the command to the power {calibration.exponent:.4g}."
    )


def strengths(calibration: Calibration) -> tuple[Figure, str]:
    figure = _plots.sheet(3.7)
    values, suspects = 1e3 * calibration.strengths_um, calibration.suspects()
    label, highest = "RMS for a unit of drive (nm)", float(values.max()) or 1.0
    left = _plots.map_panel(figure, "(a) On the mirror", 0)
    cells = ActuatorMap(left, calibration.layout.positions, (0, highest), label)
    cells.cells.set_array(values)
    cells.number_rows()
    right = _plots.graph_panel(figure, "(b) By actuator", 1)
    right.plot(values, "o", ms=3.5 if len(values) <= 500 else 1.5, mew=0, c=BLUE)
    right.set(xlabel="Actuator", ylabel=label, ylim=(-0.04 * highest, 1.04 * highest))
    _plots.whole_numbers(right.xaxis)
    for state, (marker, colour) in _STATES.items():
        if found := [actuator for actuator in suspects if suspects[actuator] == state]:
            cells.put(cells.marks(marker, colour, state.capitalize()), found)
            right.plot(found, values[found], marker, ms=8, mfc=colour, mec="white", mew=0.6)
    _plots.legend_below(left, 0.1)
    return figure, (
        "How far each actuator moves the surface in the window. An actuator is called weak or dead "
        "only beside neighbours that are well seen, so those beyond the window are not judged."
    )


def conditioning(calibration: Calibration) -> tuple[Figure, str]:
    figure = _plots.sheet(4.0)
    values, error = (
        1e3 * singular_values(calibration.model.influence),
        1e3 * calibration.model.uncertainty,
    )
    axes = _plots.graph_panel(figure, "(a) Singular values", 0)
    limits = _plots.log_range(values)
    axes.plot(
        1 + np.arange(len(values)), np.where(values > 0, values, np.nan), "o", ms=3, mew=0, c=BLUE
    )
    if error >= limits[0]:
        axes.axhline(error, c=GREY, ls="--", lw=1, label="Standard error of an influence function")
    _plots.log_y(axes, limits, "RMS for a unit of drive (nm)")
    axes.set(xlabel="Mirror mode", xlim=(0, len(values) + 1))
    _plots.whole_numbers(axes.xaxis)
    _plots.legend_below(axes)

    residuals = calibration.residuals_nm
    axes = _plots.graph_panel(figure, "(b) The fit's residual", 1)
    axes.plot(1 + np.arange(len(residuals)), residuals, "o", ms=3, mew=0, c=BLUE)
    if (wild := 1 + np.flatnonzero(np.isnan(residuals))).size:
        axes.plot(
            wild, 0 * wild, "X", ms=8, c=RED, mew=0, clip_on=False, label="Wild, and left out"
        )
    highest = max(1.1 * _plots.finite(residuals).max(initial=0), 0.1)
    axes.set(xlabel="Fitted frame", ylabel="RMS (nm)", ylim=(0, highest))
    _plots.whole_numbers(axes.xaxis)
    _plots.legend_below(axes)
    seen = (
        f"; {(values > error).sum()} stand above its standard error" if error >= limits[0] else ""
    )
    return figure, (
        f"(a) The influence matrix has {counted(len(values), 'singular value')}{seen}. "
        "(b) Each frame's distance from the linear model: noise, drift and the mirror's "
        "nonlinearity."
    )


def singular_values(matrix: Array) -> Array:
    """By the smaller Gram matrix: an SVD would copy hundreds of megabytes. Good to 1e-7."""
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    values: Array = np.sqrt(np.maximum(np.linalg.eigvalsh(tall.T @ tall)[::-1], 0))
    return values


def _mosaic(tiles: Array, places: Array) -> tuple[Array, Array]:
    """One picture of all the tiles, and the top left pixel of each."""
    height, width = tiles.shape[1:]
    gap = max(height, width) // 20 + 1
    pitch = np.minimum([height + gap, width + gap], 2 * _MOSAIC_PX / (places.max() + 1))
    corners = np.round(places * pitch)
    mosaic = np.full((corners.max(axis=0) + tiles.shape[1:]).astype(int), np.nan, np.float32)
    for tile, (top, left) in zip(tiles, corners.astype(int), strict=True):
        mosaic[top : top + height, left : left + width] = tile
    return mosaic, corners
