"""The part of a run's page that says what limits the result, and what would help."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from facesheet import RunRecord
from facesheet_report import _plots
from facesheet_report._actuators import ranges_of, saturated
from facesheet_report._budget import DRIFT, NOISE, REACH, UNSETTLED, VIBRATION, Budget, budget
from facesheet_report._page import Page, counted, is_known

_SPECTRUM_FRAMES = 48
_CURES = {
    REACH: "This part stands still, and is finer than the actuators or the modes can make.",
    NOISE: "This part is new in each frame. Most of it is in the measurement, not on the mirror. "
    "More light or a longer exposure would lower it.",
    VIBRATION: "It is too quick for the loop. Look for a fan, a pump or a loose mount, or leave "
    "piston and tilt to another stage with target.ignore.",
    DRIFT: "The surface changes by itself between frames, or in ripples finer than the actuators. "
    "Cover the beam, let the bench settle, or run faster.",
    UNSETTLED: "By the calibration, an allowed step would still remove this part. Run more "
    "iterations, calibrate again, or use a controller that solves within the limits.",
}


def add(page: Page, record: RunRecord) -> None:
    page.heading("What limits the result")
    try:
        found = budget(record.trace)
    except (KeyError, ValueError, IndexError, TypeError):
        page.paragraph("The record holds no trace of its last frames, from which to tell.")
        return
    causes = dict(sorted(found.causes_nm.items(), key=lambda cause: -cause[1]))
    chief, whole = next(iter(causes)), sum(nm**2 for nm in causes.values())
    if not whole:
        page.paragraph("Nothing: the last frames show no error.")
        return
    cure = (chief == REACH and _out_of_stroke(record)) or _CURES[chief]
    page.verdict(f"The largest part: {chief[0].lower()}{chief[1:]}.", cure)
    page.shares({name: (f"{nm:.1f} nm RMS", nm**2 / whole) for name, nm in causes.items()})
    long = found.frames >= _SPECTRUM_FRAMES
    hum = f" The bench hums at {_pitch(found.hum, record)}." if long and found.hum else ""
    page.paragraph(
        f"From the last {counted(found.frames, 'frame')}, as the sensor saw them. The parts add in "
        f"quadrature to {whole**0.5:.1f} nm, and each bar is a share of the squared error.{hum}"
    )
    if long:
        page.figure("Spectrum", partial(spectrum, found))


def spectrum(found: Budget) -> tuple[Figure, str]:
    figure, (frequencies, closed, opened) = _plots.sheet(4.0), found.spectrum
    densities = _plots.graph_panel(figure, "(a) Spectral density", 0)
    sums = _plots.graph_panel(figure, "(b) The error below each frequency", 1)
    powers = np.array([opened, closed])
    for axes, label, curves in (
        (densities, "nm² for a cycle a frame", powers / frequencies[0]),
        (sums, "RMS (nm)", np.sqrt(np.cumsum(powers, axis=1))),
    ):
        axes.plot(frequencies, curves[0], c=_plots.ORANGE, label="Without the loop")
        axes.plot(frequencies, curves[1], c=_plots.BLUE, label="With the loop")
        _plots.log_y(axes, _plots.log_range(curves), label)
        axes.set(xscale="log", xlim=(frequencies[0], 0.5), xlabel="Frequency (cycles a frame)")
        ticks = [step * 10.0**power for power in (-3, -2, -1) for step in (1, 2, 5)]
        axes.set_xticks([tick for tick in ticks if tick >= frequencies[0]])
        _plots.plain_numbers(axes.xaxis)
        _plots.legend_below(axes)
    return figure, (
        f"The moving part of the error in the modes, over the last {found.frames:,} frames. "
        "The curve without the loop takes the mirror's own moves back out, by the calibration. "
        "What is faster than half a cycle a frame shows at a lower frequency."
    )


def _pitch(cycles_a_frame: float, record: RunRecord) -> str:
    rate = record.info.get("frame_rate_hz")
    hertz = (
        f" ({cycles_a_frame * rate:.3g} Hz, or an alias of that)" if is_known(rate) and rate else ""
    )
    return f"one cycle in {1 / cycles_a_frame:.2g} frames{hertz}"


def _out_of_stroke(record: RunRecord) -> str | None:
    """Advice, if it is stroke that the mirror lacks, and not fineness."""
    if caps := list(record.shapes.get("caps_reached", ())):
        return f"The command is at the cap {' and '.join(map(str, caps))}. Ask for less."
    if "last_command" not in record.shapes:
        return None
    command = record.shapes["last_command"]
    count = int(np.sum(saturated(command, ranges_of(record))))
    if count <= 0.1 * len(command):  # a few at the rim are at a limit on most benches
        return None
    return (
        f"{count} of {counted(len(command), 'actuator')} are at a limit. Ask for less, widen "
        "[drive], or leave piston, tilt or defocus free with target.ignore."
    )
