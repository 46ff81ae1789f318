"""`method = "quick"`: one shape for all actuators, and more frames while that is not enough."""

from __future__ import annotations

import numpy as np

from facesheet import Array, CalibrationGuide, DriveLimits, Fit, InputError
from facesheet_quick import Options
from facesheet_quick._driver import ABOVE_NOISE
from facesheet_quick._full import in_full
from facesheet_quick._locate import locate
from facesheet_quick._patterns import frames_for
from facesheet_quick._sheet import Sheet, SheetFit
from facesheet_quick._survey import FINDING, Survey
from facesheet_quick._wiring import report_wiring, rewired

_LATER_ROUNDS = 30, 62  # frames that are fitted, in all
FEWEST_ACTUATORS = 8  # with fewer, a full calibration is as short
_MOST_OTHERS = 100  # each costs a map, and the correction of a pixel grows with their cube
_WILD_WEIGHT = 0.3


class Quick:
    def __init__(self, options: Options, seed: int) -> None:
        self._options, self._seed = options, seed

    def check(self, limits: DriveLimits, needs_offset: bool) -> int:
        if (mean := self._options.mean) is not None and not limits.low <= mean <= limits.high:
            raise InputError(
                f"calibration.mean = {mean:g} lies outside drive.min = {limits.low:g} to "
                f"drive.max = {limits.high:g}. Move it between them, or leave it out."
            )
        return FINDING + frames_for(int(limits.free.sum()))

    def calibrate(self, guide: CalibrationGuide) -> Fit:
        survey = Survey(guide, self._options, self._seed)
        if not survey.start(frames_for(len(survey.positions))):
            return in_full(survey, "one pattern alone did not show above the noise")
        return from_scratch(survey)


def has_geometry(positions: Array) -> bool:
    """Whether actuators are spread over an area. A mere list of them is not."""
    return bool(np.linalg.matrix_rank(positions - positions[0], tol=0.1) == 2)


def from_scratch(survey: Survey) -> Fit:
    positions = survey.positions
    if len(positions) < FEWEST_ACTUATORS:
        return in_full(survey, "the mirror has too few actuators to gain by a shared shape")
    if not has_geometry(positions):
        return in_full(survey, "the mirror's layout gives no geometry to go by")
    if survey.others > _MOST_OTHERS:
        return in_full(survey, "the group has more than one large mirror")
    reason = ""
    for count in (frames_for(len(positions)), *_LATER_ROUNDS):
        if reason and count > len(positions):
            break
        if reason:
            survey.guide.say(f"{reason}, so it takes more.")
        frames = survey.take(count)
        if (affine := locate(frames, positions)) is None:
            reason = f"in {len(frames)} frames the actuators did not lie as the layout says"
            continue
        fit = SheetFit(frames, positions, Sheet.placed(affine, positions))
        fit, order = rewired(frames, positions, fit)
        if (wild := fit.weights < _WILD_WEIGHT).any():
            frames = survey.retake(wild)
            fit = SheetFit(frames, positions[order], fit.sheet)
        candidate = survey.fitted(fit, frames)
        if survey.passes(candidate):
            report_wiring(survey, order)
            return survey.fit(candidate)
        check = survey.check(candidate)
        if not reason and survey.was_overdriven(fit.weights):
            return from_scratch(survey)
        survey.driver.strengthen(survey.main, ABOVE_NOISE * check.noise)
        reason = (
            f"a model of {len(frames)} frames missed a pattern that it was not fitted to by "
            f"{check.miss / check.signal:.0%}, and by {check.worst / check.signal:.0%} in places"
        )
    return in_full(survey, reason)
