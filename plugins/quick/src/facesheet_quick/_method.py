"""`method = "quick"`: one shape for all actuators, and more frames while that is not enough."""

from __future__ import annotations

import functools
import math
import operator

import attrs
import numpy as np
from numpy.typing import NDArray

from facesheet import Array, CalibrationGuide, DriveLimits, Fit, InputError, Samples
from facesheet_quick import Options
from facesheet_quick._driver import ABOVE_NOISE
from facesheet_quick._frames import Frames
from facesheet_quick._locate import locate, wiring
from facesheet_quick._patterns import frames_for
from facesheet_quick._sheet import Sheet, SheetFit
from facesheet_quick._survey import Survey

_LATER_ROUNDS = 30, 62  # frames that are fitted, in all
FINDING = 5  # frames that find the amplitude, and are held out
FEWEST_ACTUATORS = 8  # with fewer, a full calibration is as short
_MOST_OTHERS = 100  # each costs a map, and the correction of a pixel grows with their cube
_WILD_WEIGHT = 0.3
_BETTER = 0.9  # another order of the actuators must leave less than this of the misfit
_SPARE_FRAMES = 8
# A full calibration has no shape to lean on, so its weak modes need all the signal they can get.
_FULL_SIGNAL_UM = 1.0
_USUAL_FRAMES = 200  # the random method's, which a small mirror gets only in a noisy room
_SURE = 0.05  # of an actuator's influence
_ROUGH = 0.3  # of the signal
_SURVEY_FRAMES = 60  # enough to tell a dead mirror from a very late sensor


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
        fit, order = _rewired(frames, positions, fit)
        if (wild := fit.weights < _WILD_WEIGHT).any():
            frames = survey.retake(wild)
            fit = SheetFit(frames, positions[order], fit.sheet)
        candidate = survey.fitted(fit, frames)
        if survey.passes(candidate):
            _report_wiring(survey, order)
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


def _rewired(frames: Frames, positions: Array, fit: SheetFit) -> tuple[SheetFit, NDArray[np.intp]]:
    """The fit with each actuator at the place where it shows, if that is clearly better."""
    as_laid_out = np.arange(len(positions))
    order = wiring(frames, fit.sheet.places, fit.sheet.pitch)
    if (order != as_laid_out).any():
        start = attrs.evolve(fit.sheet, places=fit.sheet.places[order], gains=np.ones(len(order)))
        if (other := SheetFit(frames, positions[order], start)).misfit < _BETTER * fit.misfit:
            return other, order
    return fit, as_laid_out


def _report_wiring(survey: Survey, order: NDArray[np.intp]) -> None:
    numbers = np.flatnonzero(survey.main.actuators)
    if pairs := [
        f"{own} at {at}'s" for own, at in zip(numbers, numbers[order], strict=True) if own != at
    ]:
        survey.guide.say(
            f"{len(pairs)} actuators show at others' places: {', '.join(pairs[:8])}"
            f"{', ...' * (len(pairs) > 8)}. The model allows for it, but drive.neighbour_step "
            "guards the wrong pairs. Check the cables, and the model in [mirror].",
            warning=True,
        )


def in_full(survey: Survey, reason: str) -> Fit:
    """The core's least squares, on as many frames as that needs."""
    guide, driver = survey.guide, survey.driver
    guide.say(f"{reason}, so this is a full calibration.")
    free = guide.limits.free
    wanted = max(math.ceil(1.5 * free.sum()), int(free.sum()) + _SPARE_FRAMES)

    def take(count: int) -> Samples:
        if count > 0:
            guide.expect(count + driver.delay)
            # Sizes vary, or the frames could not show the exponent.
            signs = survey.random.choice([-1, 1], (count, len(free)))
            signs = signs * np.minimum(survey.random.uniform(0.4, 1.6, signs.shape), 1)
            survey.taken.append(driver.show(signs, math.ceil(0.8 * count), maps=False)[0])
        return functools.reduce(operator.add, survey.taken)

    if not any(member.gentle for member in driver.members):
        if (delay := guide.delay(samples := take(_SURVEY_FRAMES))) is None:
            return guide.fit(samples, None)  # which says why there is no model
        driver.delay = delay
    for member in driver.members:
        driver.strengthen(member, _FULL_SIGNAL_UM)
    while True:
        samples = take(wanted - sum(len(taken.shown(driver.delay)) for taken in survey.taken))
        # The first swing may have mistaken the delay of a few actuators in a shaking room.
        delay = guide.delay(samples)
        last = wanted >= _USUAL_FRAMES
        if last or (delay is not None and len(samples.shown(delay)) > free.sum() + 2):
            result = guide.fit(samples, delay)
            usual = np.linalg.norm(result.model.influence) / math.sqrt(free.sum())
            if last or result.model.uncertainty < _SURE * usual:
                break
        wanted = min(2 * wanted, _USUAL_FRAMES)
    if result.unexplained > _ROUGH * result.signal:
        guide.say(
            f"the calibration is rough: its fit leaves {1e3 * result.unexplained:.0f} nm of the "
            f"{1e3 * result.signal:.0f} nm that the commands made. In a noisy room, raise "
            "calibration.spread; if the sensor is near its range, lower it.",
            warning=True,
        )
    return attrs.evolve(result, findings=survey.findings(None))
