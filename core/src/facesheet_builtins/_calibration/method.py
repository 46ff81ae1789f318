"""A full calibration: its amplitude, the frames that a late sensor still owes, and the fit."""

from __future__ import annotations

import math

import attrs
import numpy as np

from facesheet import (
    Array,
    CalibrationError,
    CalibrationGuide,
    DriveLimits,
    Fit,
    InputError,
    Samples,
)
from facesheet_builtins._calibration import Options, patterns, sweep

_USUAL_SPREAD = 0.15
_STRONGEST_SPREAD = 0.387  # the paper's own
_GENTLEST_SPREAD = 0.0015  # a dozen steps of a 14-bit drive on either side
_RUNG = 3.0
# A plate's own nonlinearity leaves up to a fifth of the signal at the usual spread.
_POOR = 0.3


class FullCalibration:
    def __init__(self, name: str, options: Options, seed: int) -> None:
        self._name, self._options, self._seed = name, options, seed

    def check(self, limits: DriveLimits, needs_offset: bool) -> int:
        actuators, frames = int(limits.free.sum()), self._frames(limits)
        if frames < actuators + needs_offset:
            unknowns = f"{actuators} actuators" + (" and the resting shape" if needs_offset else "")
            raise InputError(
                f"calibration.samples = {frames} cannot determine {unknowns}. Use at least "
                f"{actuators + needs_offset}; {math.ceil(1.5 * actuators)} or more is better."
            )
        if (mean := self._options.mean) is not None and not limits.low <= mean <= limits.high:
            raise InputError(
                f"calibration.mean = {mean:g} lies outside drive.min = {limits.low:g} to "
                f"drive.max = {limits.high:g}. Move it between them, or leave it out."
            )
        if self._options.measure_exponent and limits.members:
            raise InputError(
                "calibration.measure_exponent cannot serve a group, whose members each have "
                "their own. Measure each alone, and give it in that member's table."
            )
        if frames <= 4 * actuators + 200:  # more are sure to be enough, and may be too many to hold
            self._plan(limits, self._first_spread(limits))
        return frames

    def calibrate(self, guide: CalibrationGuide) -> Fit:
        spread = self._first_spread(guide.limits)
        if self._options.spread is None:
            samples, result = self._search(guide, spread)
        else:
            samples, result = self._attempt(guide, spread)
        if _is_poor(result):
            guide.say(
                f"the calibration is rough: its fit leaves {1e3 * result.unexplained:.0f} nm of "
                f"the {1e3 * result.signal:.0f} nm that the commands made. In a noisy room, raise "
                "calibration.spread or samples; if the sensor is near its range, lower the spread.",
                warning=True,
            )
        if not self._options.measure_exponent:
            return result
        exponent = sweep.measure_exponent(guide, result.model)
        refitted = guide.fit(samples, guide.delay(samples), exponent)
        return attrs.evolve(refitted, findings=result.findings)

    def _search(self, guide: CalibrationGuide, first: float) -> tuple[Samples, Fit]:
        """Go down while the sensor is overdriven, or up once if nothing shows."""
        strongest = min(_STRONGEST_SPREAD, patterns.widest_spread(self._name, guide.limits))
        spread, best, too_much = first, None, None
        while True:
            try:
                samples, result = self._attempt(guide, spread)
            except CalibrationError as error:
                if best is not None:
                    return best
                if error.cause == "no response" and spread == first < strongest:
                    guide.say(f"nothing showed at a spread of {spread:.2g}, so it was raised.")
                    spread = strongest
                    continue
                if error.cause == "no response" and too_much is not None:  # it did, at first
                    raise too_much from None
                error.args = (f"at a spread of {spread:.2g}, {error}",)
                overdriven = error.cause in ("too much", "wrapped") and spread <= first
                if not overdriven or spread / _RUNG < _GENTLEST_SPREAD:
                    raise
                too_much = error
            else:
                if best is not None and _misfit(result) > _misfit(best[1]):
                    return best
                best = samples, result
                can_lower = _GENTLEST_SPREAD * _RUNG <= spread <= first
                calm = samples.commands.mean(axis=0)
                if not (
                    can_lower and _is_poor(result) and result.unexplained > 3 * guide.unrest(calm)
                ):
                    return best
            guide.say(f"a spread of {spread:.2g} was too much for the sensor, so it was lowered.")
            spread /= _RUNG

    def _attempt(self, guide: CalibrationGuide, spread: float) -> tuple[Samples, Fit]:
        options, limits = self._options, guide.limits
        commands = self._plan(limits, spread)
        guide.expect(len(commands) + options.measure_exponent * sweep.frame_count(limits))
        samples = guide.coefficients(commands)
        delay = guide.delay(samples)
        repeat = not (self._name == "random" and options.samples and options.spread)
        if delay and repeat:
            seen = {command.tobytes() for command in samples.commands[samples.shown(delay)]}
            if owed := [command for command in samples.commands if command.tobytes() not in seen]:
                guide.expect(len(owed) + delay)
                samples += guide.coefficients(np.array([*owed, *[owed[-1]] * delay]))
        result = guide.fit(samples, delay, repeat=repeat)
        return samples, attrs.evolve(result, findings={"spread": spread})

    def _frames(self, limits: DriveLimits) -> int:
        return patterns.frame_count(self._name, self._options.samples, int(limits.free.sum()))

    def _first_spread(self, limits: DriveLimits) -> float:
        return min(
            self._options.spread or _USUAL_SPREAD, patterns.widest_spread(self._name, limits)
        )

    def _plan(self, limits: DriveLimits, spread: float) -> Array:
        low, high = limits.command_range
        mean = (
            (low + high) / 2
            if self._options.mean is None
            else np.clip(self._options.mean, low, high)
        )
        return patterns.plan(self._name, self._frames(limits), limits, mean, spread, self._seed)


def _misfit(result: Fit) -> float:
    return result.unexplained / result.signal


def _is_poor(result: Fit) -> bool:
    return _misfit(result) > _POOR
