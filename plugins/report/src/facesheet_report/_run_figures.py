"""The figures of a run. Each gives a picture and its caption."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from facesheet import Array, RunRecord
from facesheet_report import _plots
from facesheet_report._actuators import CommandMap, ranges_of, saturated
from facesheet_report._page import counted, is_known, listed
from facesheet_report._plots import BLUE, GREEN, GREY, INK, ORANGE, RED
from facesheet_report._thinning import extremes

_ROW_IN = 3.7
_CUTS = (128 / 256, 168 / 256)  # the paper's rows, as parts of the window
_LARGEST_TERMS = 12
_LINEAR_ITERATIONS = 1000


def surfaces(record: RunRecord) -> tuple[Figure, str]:
    figure = _plots.sheet(2 * _ROW_IN)
    target, produced = record.shapes["target"], record.shapes["best_surface"]
    # A MEMS mirror works microns below its rest, which would leave one colour on a scale about 0.
    level = _plots.mean(target)
    limit = _plots.span(np.stack([target, produced]) - level)
    unit, scale = ("µm", 1.0) if limit >= 0.1 else ("nm", 1e3)
    for column, (title, surface) in enumerate(
        {"(a) Desired": target, "(b) Produced": produced}.items()
    ):
        axes = _plots.map_panel(figure, title, column)
        label = f"Height about the desired mean ({unit})"
        _plots.signed_map(axes, scale * (surface - level), scale * limit, label)
    _error_maps(figure, record, "best", ("(c)", "(d)"), 0.35 + _ROW_IN)
    free = "" if _sees_piston(record) else " The sensor sees no piston, so errors leave it out."
    if ignored := record.info.get("ignored"):
        free += f" Left free, and set to the desired: {listed(ignored)}."
    return figure, (
        "The frame with the least error over the whole window, iteration "
        f"{record.shapes['best_iteration']}. (a, b) The desired and the measured surface on one "
        f"scale, about the desired mean of {_signed(level)} µm; positive is toward the light. "
        "(c) Measured minus desired. (d) The same inside the dashed line, "
        f"{_margin(record)} px from each edge. Colour scales span 99.9% of the pixels, and grey "
        f"has no data.{free}"
    )


def last_errors(record: RunRecord) -> tuple[Figure, str]:
    figure = _plots.sheet(_ROW_IN)
    _error_maps(figure, record, "last", ("(a)", "(b)"), 0.35)
    return figure, (
        f"Iteration {record.shapes['last_iteration']}, shown because it is clearly worse than "
        "the best."
    )


def cross_sections(record: RunRecord) -> tuple[Figure, str]:
    figure, shapes = _plots.sheet(4.65), record.shapes
    target = shapes["target"]
    start = "Least squares" if shapes["first_iteration"] == 1 else "First frame"
    filled = np.flatnonzero(np.isfinite(target).any(axis=1))
    marker = "o" if target.shape[1] <= 16 else ""
    for column, cut in enumerate(_CUTS):
        row = filled[int(cut * len(filled))] if filled.size else 0
        heights = _plots.graph_panel(figure, f"({'ab'[column]}) Row {row}", column, 0.35, 2.1)
        errors = _plots.graph_panel(figure, "", column, 2.65, 1.25)
        lines = (
            ("Desired", target[row], INK, "--", 3),
            (start, shapes["first_surface"][row], ORANGE, "-", 2),
            ("Produced", shapes["best_surface"][row], BLUE, "-", 2),
        )
        for label, line, colour, dashes, order in lines:
            for axes, values in ((heights, line), (errors, 1e3 * (line - target[row]))):
                axes.plot(
                    values, marker + dashes, c=colour, lw=1.1, ms=3, zorder=order, label=label
                )
        for axes in (heights, errors):
            axes.set_xlim(-0.5, target.shape[1] - 0.5)
            _plots.whole_numbers(axes.xaxis)
            axes.yaxis.set_label_coords(-0.15, 0.5)
        heights.set(ylabel="Height (µm)")
        heights.tick_params(labelbottom=False)
        errors.set(xlabel="Column (px)", ylabel="Error (nm)")
        _plots.legend_below(errors)
    first = (
        "The least-squares shape is iteration 1: what the calibration alone gives."
        if shapes["first_iteration"] == 1
        else f"The first frame of this target is iteration {shapes['first_iteration']}."
    )
    return figure, f"Two rows of the best frame, with their errors beneath. {first}"


def coefficients(record: RunRecord) -> tuple[Figure, str]:
    figure, shapes = _plots.sheet(_ROW_IN + 0.3), record.shapes
    desired, produced = 1e3 * shapes["target_coefficients"], 1e3 * shapes["best_coefficients"]
    modes, labels = len(desired), shapes.get("labels", ())
    sizes = np.nan_to_num(np.fmax(np.abs(desired), np.abs(produced)), posinf=0)
    largest = np.argsort(-sizes, kind="stable")[:_LARGEST_TERMS]
    limit = _plots.rounded_up(max(1.3 * sizes.max(), 1.0))
    linear = max(10.0 ** np.ceil(np.log10(limit) - 4), 0.1)

    every = _plots.graph_panel(figure, f"(a) All {counted(modes, 'mode')}", 0)
    some = _plots.graph_panel(figure, f"(b) The {len(largest)} largest", 1)
    for axes, chosen, first in ((every, np.arange(modes), 1), (some, largest, 0)):
        places, size = first + np.arange(len(chosen)), 7 if len(chosen) <= 50 else 3.2
        axes.set_yscale("symlog", linthresh=linear)
        axes.plot(
            places, desired[chosen], "o", ms=size, mfc="none", mec=INK, mew=0.6, label="Desired"
        )
        axes.plot(places, produced[chosen], "o", ms=0.6 * size, mew=0, c=BLUE, label="Produced")
        axes.set(ylim=(-limit, limit), ylabel="Coefficient (nm RMS)")
        _plots.plain_numbers(axes.yaxis)
    every.set_xlabel("Mode number")
    _plots.whole_numbers(every.xaxis)
    _plots.legend_below(every)
    names = [str(labels[mode] if len(labels) == modes else mode + 1) for mode in largest]
    names = [name if len(name) <= 10 else f"{name[:9]}…" for name in names]
    slanted = max(map(len, names)) > 3
    some.set_xticks(
        range(len(names)),
        names,
        rotation=45 * slanted,
        ha="right" if slanted else "center",
        rotation_mode="anchor",
    )
    some.set_xlabel("Mode")
    return figure, (
        "The desired and the best frame's coefficients, (a) in the basis's order and (b) by label. "
        f"The scale is linear within ±{linear:g} nm and logarithmic beyond."
    )


def convergence(record: RunRecord) -> tuple[Figure, str]:
    figure, history = _plots.sheet(_ROW_IN + 0.45), record.history
    iterations = history["iteration"]
    long = len(iterations) > _LINEAR_ITERATIONS
    panels = {
        "(a) Surface error": (
            ("rms_nm", "Whole window", BLUE),
            ("inner_rms_nm", "Inner region", GREEN),
            ("true_rms_nm", "True (simulated)", ORANGE),
        ),
        "(b) Control and model errors": (
            ("control_error_nm", "Control error", INK),
            ("model_error_nm", "Model error", RED),
        ),
    }
    for column, (title, series) in enumerate(panels.items()):
        axes, drawn = _plots.graph_panel(figure, title, column), [np.empty(0)]
        for order, (name, label, colour) in enumerate(series):
            values = history.get(name, np.empty(0))
            if (_plots.finite(values) > 0).any():
                x, y = extremes(np.log(iterations), values, 1500)
                marker = "o-" if len(x) <= 60 else "-"
                y = np.where(y > 0, y, np.nan)
                # Each lies behind the one before and is wider, so that it shows where they agree.
                sizes: dict[str, Any] = {
                    "ms": 2.6 + 1.1 * order,
                    "lw": 0.9 + 0.6 * order,
                    "zorder": 5 - order,
                }
                axes.plot(np.exp(x), y, marker, c=colour, label=label, **sizes)
                drawn.append(y)
        floor = record.info.get("floor_nm")
        if column == 0 and is_known(floor) and floor:
            axes.axhline(floor, c=GREY, ls="--", lw=1, label="Floor (simulated)")
            drawn.append(np.array([floor]))
        _plots.log_y(
            axes, _plots.log_range(np.concatenate(drawn)), ("RMS (nm)", "2-norm (nm)")[column]
        )
        axes.set_xlabel("Iteration")
        if long:
            axes.set_xscale("log")
            _plots.plain_numbers(axes.xaxis)
        else:
            axes.set_xlim(iterations[0] - 1, iterations[-1] + 1)
            _plots.whole_numbers(axes.xaxis)
        _plots.legend_below(axes, columns=2)
    return figure, (
        "(a) The RMS of measured minus desired. (b) The distance of the measured coefficients from "
        "the desired ones (control error), and from those that the model predicted (model error)."
    )


def command(record: RunRecord) -> tuple[Figure, str]:
    figure, shapes = _plots.sheet(_ROW_IN), record.shapes
    values, limits = shapes["last_command"], shapes["command_range"]
    stuck = [number for number in record.info.get("stuck") or () if 0 <= number < len(values)]
    axes = _plots.map_panel(figure, "(a) On the mirror", 0)
    cells = CommandMap(axes, shapes["positions"], ranges_of(record))
    cells.show(values, stuck)
    # Most shapes use a few per cent of the range, which would all be one colour.
    cells.cells.set_clim(max(values.min() - 0.005, 0), min(values.max() + 0.005, 1))

    axes = _plots.graph_panel(figure, "(b) By actuator", 1)
    for limit in limits:
        axes.axhline(limit, c=GREY, ls="--", lw=1)
    axes.plot(values, "o", ms=3.5 if len(values) <= 500 else 1.5, mew=0, c=BLUE)
    axes.plot(stuck, values[stuck], "X", ms=8, mfc=RED, mec="white", mew=0.6)
    axes.set(xlabel="Actuator", ylabel="Command (fraction of full scale)", ylim=(-0.04, 1.04))
    _plots.whole_numbers(axes.xaxis)
    low, high = saturated(values, ranges_of(record))
    return figure, (
        f"The last command, iteration {shapes['last_iteration']}, within its limits of "
        f"{limits[0]:g} and {limits[1]:g}. Saturated: {(low | high).sum()} of "
        f"{counted(len(values), 'actuator')}. They are numbered from 0 and drawn in the mirror's "
        "own layout, which the sensor may see turned."
    )


def error_nm(record: RunRecord, which: str, margin: int = 0) -> Array:
    """The error of the "first", "best" or "last" frame, as the loop scores it."""
    error: Array = 1e3 * (record.shapes[f"{which}_surface"] - record.shapes["target"])
    inner = slice(margin, error.shape[0] - margin), slice(margin, error.shape[1] - margin)
    free = {*(record.info.get("ignored") or ()), *([] if _sees_piston(record) else ["piston"])}
    if free - {"piston"} and margin:  # the record has the whole window's taken out already
        return _without(free, error, inner)
    return error[inner] - (_plots.mean(error[inner]) if "piston" in free else 0.0)


def _without(free: set[str], error: Array, region: tuple[slice, slice]) -> Array:
    """A region less its own fit of the free shapes, each orthogonal to the lower on the pupil."""
    lit = np.isfinite(error)
    y, x = np.argwhere(lit).T / max(lit.shape)
    shapes = np.zeros((*lit.shape, 4))
    shapes[lit] = np.linalg.qr(np.column_stack([1 + 0 * x, x, y, x * x + y * y]))[0]
    shapes = shapes[region][..., [name in free for name in ("piston", "tilt", "tilt", "defocus")]]
    heights = np.linalg.lstsq(shapes[lit[region]], error[region][lit[region]], rcond=None)[0]
    left: Array = error[region] - shapes @ heights
    return left


def _error_maps(
    figure: Figure, record: RunRecord, which: str, letters: tuple[str, str], top_in: float
) -> None:
    rows, columns = record.shapes["target"].shape
    inner = _margin(record)
    for column, (name, margin) in enumerate((("Error", 0), ("Inner error", inner))):
        error = error_nm(record, which, margin)
        known = _plots.finite(error)
        figures = (
            f"{np.sqrt(np.mean(known**2)):.1f} nm RMS, {np.ptp(known):.0f} nm PV"
            if known.size
            else "no data"
        )
        axes = _plots.map_panel(figure, f"{letters[column]} {name}: {figures}", column, top_in)
        region = range(margin, rows - margin), range(margin, columns - margin)
        _plots.signed_map(axes, error, _plots.span(error), "Error (nm)", region)
        if margin < inner:
            corner, size = (inner - 0.5, inner - 0.5), (columns - 2 * inner, rows - 2 * inner)
            axes.add_patch(Rectangle(corner, *size, fill=False, ec=INK, ls="--", lw=0.7))


def _margin(record: RunRecord) -> int:
    return int(record.info.get("inner_margin_px") or 0)


def _sees_piston(record: RunRecord) -> bool:
    return record.info.get("sees_piston") is not False


def _signed(height_um: float) -> str:
    return f"{round(height_um, 3) + 0.0:.3f}".replace("-", "−")
