"""The look that all pictures share, and the panels that they are made of."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from facesheet import Array
from facesheet_report._thinning import sampled

# Okabe and Ito's colours, which colour-blind readers can tell apart.
INK, GREY, BLUE, ORANGE, GREEN, RED = (
    "#1d2327",
    "#8a939a",
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
)
DIVERGING = matplotlib.colormaps["RdBu_r"].with_extremes(bad="#c9cdd0")
# Behind a number that lies on a picture.
BACKING = {"boxstyle": "round,pad=0.15", "fc": "white", "lw": 0, "alpha": 0.8}

WIDTH_IN = 9.0
MAP_IN = 2.85
_DPI = 150
_STYLE = {
    "font.size": 9,
    "text.parse_math": False,  # a label with $ in it is text
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed place spares matplotlib measuring every tick
    "axes.titlepad": 7,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "grid.color": "#e9ebed",
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}


@contextmanager
def style() -> Iterator[None]:
    """Draw in this whatever the user's matplotlibrc says, and leave their settings as they were."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def sheet(height_in: float) -> Figure:
    figure = Figure(figsize=(WIDTH_IN, height_in), dpi=_DPI)
    FigureCanvasAgg(figure)
    return figure


def png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(
        picture, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    return picture.getvalue()


def panel(figure: Figure, title: str, box_in: tuple[float, float, float, float]) -> Axes:
    """Axes at (left, top, width, height). Automatic layout would draw everything twice."""
    left, top, width, height = box_in
    across, down = figure.get_size_inches()
    axes = figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )
    axes.set_title(title)
    return axes


def map_panel(figure: Figure, title: str, column: int, top_in: float = 0.35) -> Axes:
    """A square in one of two columns, with room for a colour bar."""
    return panel(figure, title, (0.65 + 4.5 * column, top_in, MAP_IN, MAP_IN))


def graph_panel(
    figure: Figure, title: str, column: int, top_in: float = 0.35, height_in: float = MAP_IN
) -> Axes:
    axes = panel(figure, title, (0.75 + 4.5 * column, top_in, 3.55, height_in))
    axes.grid(axis="y")
    return axes


def legend_below(axes: Axes, below_in: float = 0.42, columns: int = 3) -> None:
    """Beneath the axes, where it can hide no data."""
    if axes.get_legend_handles_labels()[0]:
        assert axes.figure is not None
        drop = below_in * axes.figure.dpi / axes.bbox.height
        spacing: dict[str, Any] = {"columnspacing": 1.2, "handletextpad": 0.5, "borderpad": 0}
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -drop), ncols=columns, **spacing)


def colour_bar(axes: Axes, colours: ScalarMappable, label: str) -> None:
    """At the full height of the panel, however little of it an oblong map fills."""
    figure, box = axes.figure, axes.get_position(original=True)
    assert figure is not None
    width = 0.12 / WIDTH_IN
    beside = figure.add_axes((box.x1 + width, box.y0, width, box.height))
    bar = figure.colorbar(colours, cax=beside, label=label)
    bar.locator = ticker.MaxNLocator(8, steps=[1, 2, 5, 10])


def finite(values: Array) -> Array:
    return values[np.isfinite(values)]


def mean(values: Array) -> float:
    known = finite(values)
    return float(known.mean()) if known.size else 0.0


def span(values: Array) -> float:
    """Half the range of a colour scale about zero, which a few wild pixels do not stretch."""
    sizes = np.abs(finite(values))
    return float(np.percentile(sizes, 99.9) or sizes.max() or 1.0) if sizes.size else 1.0


def signed_map(
    axes: Axes, values: Array, limit: float, label: str, region: tuple[range, range] | None = None
) -> AxesImage:
    """A map of these rows and columns of the window, with zero white."""
    rows, columns = region or map(range, values.shape)
    image = axes.imshow(
        sampled(values, 1024),
        cmap=DIVERGING,
        vmin=-limit,
        vmax=limit,
        extent=(columns.start - 0.5, columns.stop - 0.5, rows.stop - 0.5, rows.start - 0.5),
        aspect="equal" if 0.1 <= len(rows) / len(columns) <= 10 else "auto",
        interpolation="nearest",
    )
    axes.set(xlabel="Column (px)", ylabel="Row (px)")
    axes.set_anchor("W")
    axes.spines[:].set_visible(True)
    whole_numbers(axes.xaxis)
    whole_numbers(axes.yaxis)
    colour_bar(axes, image, label)
    return image


def whole_numbers(axis: matplotlib.axis.Axis) -> None:
    """Call it once the data are in: long numbers get fewer ticks."""
    bins: Any = "auto" if max(axis.get_view_interval()) < 10_000 else 5
    axis.set_major_locator(
        ticker.MaxNLocator(bins, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    )


def plain_numbers(axis: matplotlib.axis.Axis) -> None:
    """Label a logarithmic axis 0.1, 1, 10: powers of ten would need mathtext."""
    axis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    axis.set_minor_locator(ticker.NullLocator())


def log_range(values: Array) -> tuple[float, float]:
    """Round limits about the positive values, at most six decades apart."""
    positive = finite(values)[finite(values) > 0]
    if not positive.size:
        return 0.1, 1.0
    high = rounded_up(1.05 * positive.max())
    return 1 / rounded_up(1.05 / max(positive.min(), 1e-6 * high)), high


def rounded_up(value: float) -> float:
    """The next of 1, 2, 5, 10, 20, ..."""
    decade = 10.0 ** np.floor(np.log10(value))
    return float(next(step * decade for step in (1, 2, 5, 10, 20) if step * decade >= value))


def log_y(axes: Axes, limits: tuple[float, float], label: str) -> None:
    axes.set_ylim(limits)
    axes.set(yscale="log", ylabel=label)
    steps = (1.0, 2.0, 5.0) if limits[1] <= 1000 * limits[0] else (1.0,)
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=12))
    plain_numbers(axes.yaxis)
