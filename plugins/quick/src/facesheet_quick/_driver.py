"""Drive the mirror about its mean command, as hard as is useful and the sensor can bear."""

from __future__ import annotations

import itertools
import math

import attrs
import numpy as np

from facesheet import Array, CalibrationError, CalibrationGuide, Mask, Samples
from facesheet_quick import Options
from facesheet_quick._frames import whole
from facesheet_quick._swing import Swing, find_swing, in_proportion, rms

_FIRST, _GENTLEST = 0.03, 0.0005  # of the command; the last is eight steps of a 14-bit drive
_FINEST = 0.005  # unless the sensor needs less: a step of an 8-bit drive
_RUNG = 2.5
_APART = 1.5  # closer amplitudes would say nothing of proportion
# No shift of it matches it, so a late sensor cannot pass for a prompt one.
_LEVELS = (1, -1, 1, 1, -1, -1, -1, 1, -1, -1, 1, 1, 1, 1, -1, 1, -1, 1, 1, -1, -1, 1, -1, -1)
_RAISE_EVERY = 3  # frames, after the first few, while nothing shows
_CAREFUL = 7  # frames: one repeat may miss most of a vibration
ABOVE_NOISE = 6.0
_MARGIN = 0.75  # below an amplitude that only just passed, since other patterns peak higher


@attrs.define(eq=False)
class Member:
    """The free actuators of one mirror. Those of a group each have their own amplitude."""

    actuators: Mask
    pattern: Array
    most: float
    amplitude: float = 0.0
    gentle: Samples | None = None
    """The pattern's first sighting, or None if it never showed."""
    held_out: Samples | None = None
    """The pattern at the working amplitude, aligned. No model is fitted to it."""


class Driver:
    def __init__(self, guide: CalibrationGuide, options: Options, random: np.random.Generator):
        self._guide, self.limits = guide, guide.limits
        low, high = self.limits.command_range
        self._mean = self.limits.confine(
            (low + high) / 2 if options.mean is None else np.full(len(low), options.mean)
        )
        self.delay, self.frames = 0, 0
        self.members = []
        for name, span in (self.limits.spans or {"": slice(None)}).items():
            actuators = np.zeros(len(low), bool)
            actuators[span] = self.limits.free[span]
            if actuators.any():
                pattern = np.zeros(len(low))
                pattern[actuators] = random.permutation(np.resize([1, -1], actuators.sum()))
                own = self.limits.members.get(name, self.limits)
                steps = [part.neighbour_step or math.inf for part in (own, self.limits)]
                most = min(options.spread, float((high - low)[actuators].max()) / 2)
                most = min(most, min(steps) / 2) if len(own.layout.neighbours) else most
                self.members.append(Member(actuators, pattern, most))

    def settle(self, member: Member, signal_um: float) -> bool:
        """Find the amplitude that makes this signal, or less if the sensor is then out of step.

        Returns whether it had to be less.
        """
        for failures in itertools.count():
            self._sight(member, _CAREFUL if failures else 3)
            if member.gentle is None or self._widen(member, signal_um):
                break
            if failures:  # once may be a knock on the table
                member.amplitude = max(member.amplitude, _amplitude_of(member.gentle))
                self._lower(member, None)
        member.amplitude *= _MARGIN if failures > 1 else 1
        return failures > 1

    def strengthen(self, member: Member, signal_um: float) -> None:
        """Go on to a larger signal, if the sensor keeps in step."""
        before = member.amplitude, member.held_out
        if member.gentle is None or self._wanted(member, signal_um) < _APART * member.amplitude:
            return
        if not self._widen(member, signal_um):
            member.amplitude, member.held_out = before

    def _sight(self, member: Member, least: int) -> None:
        """Swing its pattern gently until it shows, which also gives the delay and the noise."""
        guide, samples = self._guide, None
        member.amplitude, member.gentle = min(_FIRST, member.most / _RUNG), None
        levels = iter(_LEVELS)
        for level in levels:
            batch = [level] if samples else [level, next(levels, -level)]
            try:
                taken = self._take(self._mean + np.outer(batch, member.amplitude * member.pattern))
            except CalibrationError as error:
                self._lower(member, error)
                member.amplitude /= _RUNG
                samples = None
                continue
            samples = samples + taken if samples else taken
            if len(samples) < least:
                continue
            count = int(member.actuators.sum())
            if found := find_swing(samples, guide.valid, guide.sees_piston, count):
                self.delay, member.gentle = found
                return
            if len(samples) % _RAISE_EVERY == _RAISE_EVERY - 1:
                member.amplitude = min(2 * member.amplitude, member.most)

    def _wanted(self, member: Member, signal_um: float) -> float:
        assert member.gentle is not None
        valid, gentle = self._guide.valid, self.swing(member.gentle)
        signal_um = max(signal_um, ABOVE_NOISE * rms(gentle.strays[:, valid]))
        wanted = _amplitude_of(member.gentle) * signal_um / rms(gentle.response[valid])
        return min(max(wanted, _FINEST), member.most)

    def _widen(self, member: Member, signal_um: float) -> bool:
        """Swing the pattern for this signal. True if it did what the gentle swing foretold."""
        assert member.gentle is not None
        level = _amplitude_of(member.gentle)
        member.amplitude, member.held_out = self._wanted(member, signal_um), None
        if level / _APART < member.amplitude < level * _APART:
            member.amplitude = level * _APART if level * _APART <= member.most else level / _APART
        wide, gentle = self.swing(self.chop(member, 2)), self.swing(member.gentle)
        return in_proportion(gentle, wide, self._guide.valid, int(member.actuators.sum()))

    def chop(self, member: Member, frames: int) -> Samples:
        """Add to the member's held-out frames, and return them all."""
        levels = np.resize([1.0, -1.0], frames)
        shown = self.show(np.outer(levels, member.pattern), frames)[1]
        member.held_out = member.held_out + shown if member.held_out else shown
        return member.held_out

    def show(self, signs: Array, least: int, maps: bool = True) -> tuple[Samples, Samples]:
        """Frames under these signs, as taken and as aligned; more gently, if too few are seen."""
        again = self.delay > 0  # a late sensor loses frames to any retry, whatever its cause
        while True:
            amplitudes = sum(member.amplitude * member.actuators for member in self.members)
            commands = self._mean + amplitudes * np.vstack([signs, *[signs[-1]] * self.delay])
            error = None
            try:
                samples = self._take(commands, maps)
            except CalibrationError as refusal:
                error = refusal
            else:
                sent, values = samples.aligned(self.delay)
                if len(sent) >= least:
                    return samples, Samples(sent, values, np.arange(len(sent)))
            if not again:
                for member in self.members:
                    if signs[:, member.actuators].any():
                        self._lower(member, error)
            again = False

    def swing(self, shown: Samples) -> Swing:
        maps = whole(shown.values, self._guide.valid, self._guide.sees_piston)
        return Swing.of(self.limits.to_drive(shown.commands), maps)

    def _take(self, commands: Array, maps: bool = True) -> Samples:
        self.frames += len(commands)
        return self._guide.surfaces(commands) if maps else self._guide.coefficients(commands)

    def _lower(self, member: Member, refusal: CalibrationError | None) -> None:
        if member.amplitude / _RUNG < _GENTLEST:
            raise self._hopeless(member, refusal)
        self._guide.say(
            f"a spread of {member.amplitude:.2g} was too much for the sensor, so it was lowered."
        )
        member.most = member.amplitude = member.amplitude / _RUNG

    def _hopeless(self, member: Member, refusal: CalibrationError | None) -> CalibrationError:
        spread = f"even at a spread of {member.amplitude:.2g}"
        if height := self._guide.wrap_um():
            return CalibrationError(
                f"the sensor's heights are wrapped, at about {1e3 * height:.0f} nm, so {spread} "
                "they do not follow the commands. Have its software unwrap the phase.",
                "wrapped",
            )
        return CalibrationError(
            f"{spread}, {refusal}"
            if refusal
            else f"the calibration asks too much of the sensor: {spread}, the surface is not in "
            "proportion to the commands. Move calibration.mean to where the surface is flatter.",
            "too much",
        )


def _amplitude_of(shown: Samples) -> float:
    return float(np.ptp(shown.commands, axis=0).max()) / 2
