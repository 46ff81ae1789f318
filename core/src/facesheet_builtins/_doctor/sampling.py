"""Is the sensor fine enough to see every shape that the mirror can make?"""

from __future__ import annotations

from facesheet._calibration.sampling import SHARP
from facesheet_builtins._doctor.findings import Chart
from facesheet_builtins._doctor.sight import Sight

# Samples from one actuator to the next. The mirror's finest ripple, up at one actuator and down at
# the next, needs more than one; a margin covers the error of the measured pitch.
_BLIND = 1.1
_UNSEEN = (
    "Some shapes of the mirror are unseen, so the true error can be several times the sensed one"
)
_MEANWHILE = "Until then, ask only for smooth shapes."


def check_sampling(pitch_px: float | None, actuators: int, sight: Sight, chart: Chart) -> None:
    """Where the pokes gave no pitch, as a coarse sensor's may not, only a count can tell."""
    resolution_px = sight.resolution_px
    if pitch_px is None:
        if (count := round(int(sight.lit.sum()) / resolution_px**2)) < actuators:
            message = (
                f"the sensor is coarser than the mirror: {count} samples for {actuators} actuators"
            )
            chart.add(
                "sampling", "warning", f"{message}. {_UNSEEN}", f"Use a finer sensor. {_MEANWHILE}"
            )
        return
    samples = chart.facts["samples_per_pitch"] = pitch_px / resolution_px
    spacing = f"its samples are {resolution_px:.3g} px apart, and the actuators {pitch_px:.3g}"
    if samples < _BLIND:
        chart.add(
            "sampling",
            "warning",
            f"the sensor is {'coarser' if samples < 0.95 else 'no finer'} than the mirror: "
            f"{spacing}. {_UNSEEN}",
            f"Magnify the mirror's image {SHARP / samples:.2g} times or more, or use a finer "
            f"sensor. {_MEANWHILE}",
        )
    elif samples < SHARP:
        message = (
            f"the sensor is barely finer than the mirror: {spacing}. The finest shapes are "
            "partly unseen, so the sensed error is optimistic"
        )
        chart.add("sampling", "note", message)
    else:
        chart.add("sampling", "ok", f"the sensor is finer than the mirror: {spacing}")
