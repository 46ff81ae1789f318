"""Pictures laid out as the actuators are on the mirror."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D

from facesheet import Array, Mask, RunRecord
from facesheet_report import _plots

_SQUARE = 0.47 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_ANGLES = np.linspace(0, 2 * np.pi, 40, endpoint=False)
_DISC = 0.47 * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_AT_LIMIT = 1e-6


def in_pitches(positions: Array, norm: float = 2) -> Array:
    """(row, column) from 0, in units that keep the closest actuators about 1 apart.

    Actuators that share a place, as the axes of a tip/tilt mirror may, are set out in rows.
    """
    count = len(positions)
    some = np.arange(0, count, max(count // 100, 1))  # all pairs of a large mirror take gigabytes
    distances = np.linalg.norm(positions[some, None] - positions, ord=norm, axis=2)
    distances[np.arange(len(some)), some] = np.inf
    nearest = distances.min(axis=1)
    if not 0 < nearest.min() < np.inf:
        return np.column_stack(np.divmod(np.arange(count), np.ceil(np.sqrt(count))))
    pitch = max(nearest.min(), np.median(nearest) / 3)
    places: Array = (positions - positions.min(axis=0)) / pitch
    return places


def saturated(command: Array, limits: Sequence[float] | Array) -> tuple[Mask, Mask]:
    """The actuators at the lower limit, and those at the upper. A fixed one is at neither."""
    free = np.less(limits[0], limits[1])
    return free & (command <= limits[0] + _AT_LIMIT), free & (command >= limits[1] - _AT_LIMIT)


def ranges_of(record: RunRecord) -> Array:
    """Each actuator's limits, or the whole mirror's from a record that has no others."""
    return record.shapes.get("actuator_ranges", record.shapes["command_range"])


class ActuatorMap:
    """One value an actuator: squares on a grid, and discs elsewhere."""

    def __init__(
        self, axes: Axes, positions: Array, limits: Sequence[float] | Array, label: str
    ) -> None:
        places = in_pitches(positions)[:, ::-1]
        outline = _SQUARE if np.allclose(places, np.round(places)) else _DISC
        self._axes, self._places = axes, places
        self.cells = PolyCollection(list(places[:, None] + outline), cmap="viridis", linewidths=0)
        self.cells.set_clim(limits[0], limits[1])
        axes.add_collection(self.cells)
        middle, across = places.max(axis=0) / 2, max(places.max() + 1, 2)
        axes.set_xlim(middle[0] - across / 2, middle[0] + across / 2)
        axes.set_ylim(middle[1] + across / 2, middle[1] - across / 2)
        axes.set_axis_off()
        _plots.colour_bar(axes, self.cells, label)
        self._mark_pt = float(np.clip(0.4 * 72 * _plots.MAP_IN / across, 2.5, 9))

    def marks(self, marker: str, colour: str, label: str) -> Line2D:
        """A kind of mark, for `put` to place."""
        size = max(self._mark_pt, 6) * 1.25 if marker in "XD" else self._mark_pt
        edge = "white" if marker in "XD" else _plots.INK
        return self._axes.plot([], [], marker, ms=size, mfc=colour, mec=edge, mew=0.6, label=label)[
            0
        ]

    def put(self, marks: Line2D, actuators: Mask | list[int]) -> None:
        marks.set_data(*self._places[actuators].T)

    def number_rows(self) -> None:
        """Write its number beside the first actuator of each row, or on each of a few."""
        places = self._places
        if len(places) <= 9 or (len(places) <= 64 and not np.allclose(places, np.round(places))):
            for actuator, (x, y) in enumerate(places):
                self._axes.text(
                    x, y + 0.3, str(actuator), size=7, ha="center", va="center", bbox=_plots.BACKING
                )
            return
        starts = np.flatnonzero(np.diff(places[:, 1], prepend=-1))
        if len(starts) <= places[:, 1].max() + 1.5:  # they are numbered row by row
            for actuator in starts[:: len(starts) // 20 + 1]:
                where = -0.7, places[actuator, 1]
                self._axes.text(*where, str(actuator), size=7, ha="right", va="center")


class CommandMap(ActuatorMap):
    """A command, with its saturated and stuck actuators marked."""

    def __init__(self, axes: Axes, positions: Array, limits: Array) -> None:
        scale = float(np.min(limits[0])), float(np.max(limits[1]))
        super().__init__(axes, positions, scale, "Command (fraction of full scale)")
        self._limits = limits
        self._marks = (
            self.marks("v", "white", "At the minimum"),
            self.marks("^", "white", "At the maximum"),
            self.marks("X", _plots.RED, "Dead or stuck"),
        )
        self.number_rows()
        on_cells = [text for text in axes.texts if text.get_bbox_patch()]
        self.artists = (self.cells, *self._marks, *on_cells)
        _plots.legend_below(axes, 0.1)

    def show(self, command: Array, stuck: list[int]) -> None:
        self.cells.set_array(command)
        low, high = saturated(command, self._limits)
        low[stuck] = high[stuck] = False
        for marks, actuators in zip(
            self._marks, (low, high, np.isin(np.arange(len(command)), stuck)), strict=True
        ):
            self.put(marks, actuators)
