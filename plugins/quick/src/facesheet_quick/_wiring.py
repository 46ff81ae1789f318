"""Actuators that show at each other's places, as when cables are swapped."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import NDArray

from facesheet import Array
from facesheet_quick._frames import Frames
from facesheet_quick._locate import wiring
from facesheet_quick._sheet import SheetFit
from facesheet_quick._survey import Survey

_BETTER = 0.9  # another order of the actuators must leave less than this of the misfit


def rewired(frames: Frames, positions: Array, fit: SheetFit) -> tuple[SheetFit, NDArray[np.intp]]:
    """The fit with each actuator at the place where it shows, if that is clearly better."""
    as_laid_out = np.arange(len(positions))
    order = wiring(frames, fit.sheet.places, fit.sheet.pitch)
    if (order != as_laid_out).any():
        start = attrs.evolve(fit.sheet, places=fit.sheet.places[order], gains=np.ones(len(order)))
        if (other := SheetFit(frames, positions[order], start)).misfit < _BETTER * fit.misfit:
            return other, order
    return fit, as_laid_out


def report_wiring(survey: Survey, order: NDArray[np.intp]) -> None:
    numbers = np.flatnonzero(survey.main.actuators)
    shown = zip(numbers, numbers[order], strict=True)
    if pairs := [f"{own} at {at}'s" for own, at in shown if own != at]:
        survey.guide.say(
            f"{len(pairs)} actuators show at others' places: {', '.join(pairs[:8])}"
            f"{', ...' * (len(pairs) > 8)}. The model allows for it, but drive.neighbour_step "
            "guards the wrong pairs. Check the cables, and the model in [mirror].",
            warning=True,
        )
