"""The leading Zernike terms of an error on a round pupil, whatever basis controlled it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from facesheet import Array, Mask, RunRecord
from facesheet_report import _plots
from facesheet_report._run_figures import error_nm
from facesheet_report._thinning import sampled

_FAMILIES = {
    (0, 0): "piston",
    (1, 1): "tilt",
    (2, 0): "defocus",
    (2, 2): "astigmatism",
    (3, 1): "coma",
    (3, 3): "trefoil",
    (4, 0): "spherical",
    (4, 2): "secondary-astigmatism",
    (4, 4): "quadrafoil",
    (5, 1): "secondary-coma",
    (5, 3): "secondary-trefoil",
    (5, 5): "pentafoil",
    (6, 0): "secondary-spherical",
}
_RAGGED = 1.15  # of the radius: the edge of a pupil of lenslets. A square's corners are at 1.41
_FEWEST_PIXELS = 100
_MOST_PX = 256


def is_round(record: RunRecord) -> bool:
    lit = np.isfinite(record.shapes.get("target", np.empty((0, 0))))
    if lit.ndim != 2 or lit.sum() < _FEWEST_PIXELS:
        return False
    y, x = _on_the_unit_disc(lit)
    return bool(np.hypot(y, x)[lit].max() < _RAGGED < _RAGGED**2 * min(y[lit].max(), x[lit].max()))


def terms_nm(record: RunRecord) -> tuple[dict[str, float], float]:
    """Of the last frame, and the RMS that they leave. The axes are the basis's, if it has any."""
    y, x = (sampled(a, _MOST_PX) for a in _on_the_unit_disc(np.isfinite(record.shapes["target"])))
    error, keys = sampled(error_nm(record, "last"), _MOST_PX), record.info.get("basis_keys") or {}
    lit = np.isfinite(error)
    radius = np.hypot(y, x)[lit]
    angle = np.arctan2(y, x)[lit] - math.radians(keys.get("rotation_deg", 0))
    angle = math.pi - angle if keys.get("mirrored") else angle
    modes: dict[str, Any] = {}
    for (n, m), family in _FAMILIES.items():
        radial = math.sqrt(n + 1) * sum(
            (-1) ** k
            * math.comb(n - k, k)
            * math.comb(n - 2 * k, (n - m) // 2 - k)
            * radius ** (n - 2 * k)
            for k in range((n - m) // 2 + 1)
        )
        if m:
            modes[f"{family}-x"] = math.sqrt(2) * radial * np.cos(m * angle)
            modes[f"{family}-y"] = math.sqrt(2) * radial * np.sin(m * angle)
        else:
            modes[family] = radial
    columns = np.array(list(modes.values())).T
    heights = np.linalg.lstsq(columns, error[lit], rcond=1e-3)[0]
    left = float(np.sqrt(np.mean((error[lit] - columns @ heights) ** 2)))
    return dict(zip(modes, heights.tolist(), strict=True)), left


def aberrations(record: RunRecord) -> tuple[Figure, str]:
    (terms, left), figure = terms_nm(record), _plots.sheet(3.9)
    axes = _plots.panel(figure, "", (0.75, 0.15, 8.05, 2.45))
    axes.grid(axis="y")
    axes.bar(range(len(terms)), list(terms.values()), color=_plots.BLUE)
    axes.axhline(0, c=_plots.INK, lw=0.6)
    axes.set_xticks(range(len(terms)), terms, rotation=45, ha="right", rotation_mode="anchor")
    axes.set(ylabel="Surface (nm RMS)", xlim=(-0.7, len(terms) - 0.3))
    largest = sorted(terms, key=lambda name: -abs(terms[name]))[:3]
    named = ", ".join(f"{name} {terms[name]:.1f}".replace(" -", " −") for name in largest)
    return figure, (
        f"Zernike terms of the last frame's error, by its lit pixels. The largest are {named} "
        f"nm, and higher orders hold {left:.1f} nm RMS. Each has unit RMS on the circle round the "
        "lit pupil."
    )


def _on_the_unit_disc(lit: Mask) -> tuple[Array, Array]:
    places = np.argwhere(lit)
    first, last = places.min(axis=0), places.max(axis=0)
    y, x = (np.indices(lit.shape) - (first + last)[:, None, None] / 2) / (
        (last - first + 1).max() / 2
    )
    return y, x
