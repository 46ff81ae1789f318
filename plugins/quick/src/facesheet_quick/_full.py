"""Go on from the frames so far to a full calibration, which assumes nothing of the mirror."""

from __future__ import annotations

import functools
import math
import operator

import attrs
import numpy as np

from facesheet import Fit, Samples
from facesheet_quick._survey import Survey

_SPARE_FRAMES = 8
# A full calibration has no shape to lean on, so its weak modes need all the signal they can get.
_FULL_SIGNAL_UM = 1.0
_USUAL_FRAMES = 200  # the random method's, which a small mirror gets only in a noisy room
_SURE = 0.05  # of an actuator's influence
_ROUGH = 0.3  # of the signal
_SURVEY_FRAMES = 60  # enough to tell a dead mirror from a very late sensor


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
