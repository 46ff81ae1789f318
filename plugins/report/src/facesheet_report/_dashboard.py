"""The live view's picture.

Axes and text are slow to draw, so they are kept as a background until a scale has to change.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.typing import NDArray

from facesheet_report import _plots
from facesheet_report._actuators import CommandMap

_HEIGHT_IN = 8.0


class _Scales(NamedTuple):
    dpi: float
    height_um: float
    error_nm: float
    iterations: float
    rms_nm: tuple[float, float]


class Dashboard:
    def __init__(self) -> None:
        self._scales = _Scales(0, 0, 0, 0, (0, 0))

    def draw(self, state: dict[str, Any], size_px: tuple[int, int]) -> NDArray[np.uint8]:
        """The RGB picture of one message, as large as fits a (width, height)."""
        height = state["surface"] - _plots.mean(state["target"])
        error = 1e3 * (state["surface"] - state["target"])
        scales = _Scales(
            dpi=max(min(size_px[0] / _plots.WIDTH_IN, size_px[1] / _HEIGHT_IN), 30),
            height_um=_steady(self._scales.height_um, _plots.span(height)),
            error_nm=_steady(self._scales.error_nm, _plots.span(error)),
            iterations=_plots.rounded_up(max(state["iteration"], 10)),
            rms_nm=_plots.log_range(state["history"][1]),
        )
        with _plots.style():
            if scales != self._scales:
                self._lay_out(state, scales)
            self._height.set_data(height)
            self._error.set_data(error)
            self._command.show(state["command"], state["stuck"].tolist())
            self._curve.set_data(*state["history"])
            self._headline.set_text(_headline(state))
            self._canvas.restore_region(self._background)  # type: ignore[no-untyped-call]
            for artist in self._moving:
                self._canvas.figure.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3]  # type: ignore[no-untyped-call]

    def _lay_out(self, state: dict[str, Any], scales: _Scales) -> None:
        figure = _plots.sheet(_HEIGHT_IN)
        figure.set_dpi(scales.dpi)
        region, blank = (range(state["shape"][0]), range(state["shape"][1])), state["target"]
        self._headline = figure.text(0.65 / _plots.WIDTH_IN, 0.955, "", size=13)
        axes = _plots.map_panel(figure, "Surface", 0, 0.85)
        label = "Height about the desired mean (µm)"
        self._height = _plots.signed_map(axes, blank, scales.height_um, label, region)
        axes = _plots.map_panel(figure, "Error", 1, 0.85)
        self._error = _plots.signed_map(axes, blank, scales.error_nm, "Error (nm)", region)
        axes = _plots.map_panel(figure, "Command", 0, 4.6)
        self._command = CommandMap(axes, state["positions"], state["command_range"])
        axes = _plots.graph_panel(figure, "Convergence", 1, 4.6)
        (self._curve,) = axes.plot(
            [], [], "o-" if scales.iterations <= 50 else "-", ms=3, c=_plots.BLUE
        )
        _plots.log_y(axes, scales.rms_nm, "Error (nm RMS)")
        axes.set(xlabel="Iteration", xlim=(0, scales.iterations))
        _plots.whole_numbers(axes.xaxis)

        self._moving = [
            self._headline,
            self._height,
            self._error,
            *self._height.axes.spines.values(),
            *self._error.axes.spines.values(),
            self._curve,
            *self._command.artists,
        ]
        for artist in self._moving:
            artist.set_animated(True)
        self._canvas = FigureCanvasAgg(figure)
        self._canvas.draw()  # type: ignore[no-untyped-call]
        self._background = self._canvas.copy_from_bbox(figure.bbox)  # type: ignore[no-untyped-call]
        self._scales = scales


def _steady(limit: float, needed: float) -> float:
    """Keep a colour scale while it serves, so that noise does not make it flicker."""
    return limit if limit / 3 <= needed <= 1.1 * limit else _plots.rounded_up(needed)


def _headline(state: dict[str, Any]) -> str:
    rms_nm, inner_nm = state["errors_nm"]
    parts = [f"Iteration {int(state['iteration']):,}", f"{rms_nm:.1f} nm RMS"]
    if np.isfinite(inner_nm):
        parts.append(f"inner region {inner_nm:.1f} nm")
    if stuck := state["stuck"].tolist():
        parts.append(f"dead or stuck: {', '.join(map(str, stuck[:4]))}{'…' * (len(stuck) > 4)}")
    return "  ·  ".join(parts)
