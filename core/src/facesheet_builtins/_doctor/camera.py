"""Is the camera saturated or dark? Read from its raw counts."""

from __future__ import annotations

import numpy as np

from facesheet import Array
from facesheet_builtins._doctor.findings import Chart

# Shares of full scale. A black level alone is a per cent or two.
_DARK, _DIM, _CLIPPED = 0.03, 0.1, 0.998
# Shares of the lit pixels, which may be a few small spots.
_SOME_SATURATED, _MANY_SATURATED = 0.001, 0.02


def check_exposure(counts: Array, full_scale: float, chart: Chart) -> None:
    """`counts` are a frame's pixels that have a value, in any order."""
    ignored = min(counts.size // 10_000 + 3, counts.size // 100)  # room for hot pixels
    peak = float(np.partition(counts, -1 - ignored)[-1 - ignored])
    lit = np.count_nonzero(counts >= (peak + min(counts.min(), peak)) / 2)
    clipped = np.count_nonzero(counts >= _CLIPPED * full_scale)
    saturated = float(clipped / lit) if peak >= _CLIPPED * full_scale else 0.0
    chart.facts.update(peak_fraction=peak / full_scale, saturated_fraction=saturated)

    level = f"the brightest pixels are at {peak:.0f} of {full_scale:g} counts"
    if peak > 1.001 * full_scale:
        cure = "Correct the camera's pixel format, or the full_scale that its driver states."
        chart.add("exposure", "failed", f"{level}, which is beyond full scale", cure)
    elif saturated > _SOME_SATURATED:
        chart.add(
            "exposure",
            "failed" if saturated > _MANY_SATURATED else "warning",
            f"{saturated:.1%} of the lit pixels are saturated",
            f"Lower {chart.exposure()}, or dim the light.",
        )
    elif peak < _DIM * full_scale:
        dark = peak < _DARK * full_scale
        chart.add(
            "exposure",
            "failed" if dark else "warning",
            f"the frame is {'dark' if dark else 'dim'}: {level}",
            f"Check that the light is on and the beam is clear, then raise {chart.exposure()}.",
        )
    else:
        chart.add("exposure", "ok", f"{level} ({peak / full_scale:.0%})")
