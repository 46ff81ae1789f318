"""The frames of one calibration, and the models that are made of them."""

from __future__ import annotations

import math
from collections.abc import Iterable

import attrs
import numpy as np

from facesheet import Array, CalibrationGuide, Fit, Mask, Model, Placement, Samples
from facesheet_quick import Options
from facesheet_quick._check import Check
from facesheet_quick._driver import Driver
from facesheet_quick._frames import Frames
from facesheet_quick._influence import influences
from facesheet_quick._patterns import signs
from facesheet_quick._sheet import Sheet, SheetFit

FINDING = 5  # frames that find the amplitude, and are held out
# RMS: far above a sensor's noise and a lab's air, and well within a wavelength.
_SIGNAL_UM = 0.15
_MORE_CHOPS = 4, 8
_BEYOND_CHANCE = 3.0


@attrs.frozen(eq=False)
class Candidate:
    influence: Array
    weights: Array
    """Of the frames."""
    pitch: float
    sheet: Sheet | None
    misses: Array | None = None
    """Each frame's, in coefficients, where its residual would flatter the model."""


class Survey:
    """The largest mirror of the bench shares one shape. A group's others are fitted one by one."""

    def __init__(self, guide: CalibrationGuide, options: Options, seed: int) -> None:
        self.guide, self.random = guide, np.random.default_rng([seed, 0x16])
        self.driver = Driver(guide, options, self.random)
        self.main = max(self.driver.members, key=lambda member: member.actuators.sum())
        layout = guide.limits.layout
        self.positions = layout.positions[self.main.actuators]
        self.spacing = Placement.spacing_of(self.positions)
        self.positions = self.positions / self.spacing
        self.others = int(guide.limits.free.sum()) - len(self.positions)
        self.taken: list[Samples] = []
        """As they came, in coefficients."""
        self._shown: Samples | None = None
        self._drives = self._rows = np.empty((0, 0))

    def start(self, frames: int) -> bool:
        """Find each amplitude, with so many frames to follow. False if a mirror never showed."""
        self.guide.expect(FINDING * len(self.driver.members) + frames + self.others)
        for member in self.driver.members:
            self.driver.settle(member, _SIGNAL_UM)
        return all(member.gentle for member in self.driver.members)

    def take(self, count: int) -> Frames:
        """All the maps so far, with new ones to make up this many for the main mirror."""
        main = self.main.actuators
        more = count + self.others - len(self._shown or ())
        patterns = self.random.choice([-1.0, 1.0], (more, len(main)))
        patterns[:, main] = signs(self.positions, more, self.random)
        return self._add(patterns)

    def retake(self, wild: Mask) -> Frames:
        """Replace these frames. A knock on the table does not recur, and a wrong model does."""
        shown = self._shown
        assert shown is not None
        self._shown = Samples(shown.commands[~wild], shown.values[~wild], shown.ticks[~wild])
        return self._add(self._signs_of(wild))

    def _signs_of(self, frames: Mask) -> Array:
        taken: Array = np.sign(self._drives[frames] - self._drives.mean(axis=0))
        return taken

    def _add(self, patterns: Array) -> Frames:
        guide, main = self.guide, self.main.actuators
        guide.expect(len(patterns) + self.driver.delay)
        taken, shown = self.driver.show(patterns, math.ceil(0.8 * len(patterns)))
        self._shown = self._shown + shown if self._shown else shown
        drives = self.driver.limits.to_drive(self._shown.commands)
        frames = Frames.of(drives, self._shown.values, main, guide.valid, guide.sees_piston)
        rows = np.array([guide.project(surface) for surface in taken.values])
        self.taken.append(attrs.evolve(taken, values=rows))
        # Holes are filled better in the differences between maps than in the maps.
        level = np.mean([guide.project(surface) for surface in self._shown.values], axis=0)
        self._drives = drives
        self._rows = level + np.array([guide.project(surface) for surface in frames.maps])
        return frames

    def fitted(self, fit: SheetFit, frames: Frames) -> Candidate:
        maps, misses = influences(fit, frames)
        candidate = self.candidate(maps, fit.weights, fit.sheet.pitch, fit.sheet)
        return attrs.evolve(candidate, misses=np.array([self.guide.project(m) for m in misses]))

    def candidate(
        self, maps: Iterable[Array], weights: Array, pitch: float, sheet: Sheet | None
    ) -> Candidate:
        """From a map for each of the main mirror's actuators."""
        drives, rows = self._drives, self._rows
        transposed = np.zeros((drives.shape[1], rows.shape[1]))
        for actuator, surface in zip(np.flatnonzero(self.main.actuators), maps, strict=True):
            transposed[actuator] = self.guide.project(surface)
        others = self.guide.limits.free & ~self.main.actuators
        design = np.column_stack([drives[:, others], np.ones(len(drives))]) * weights[:, None]
        left = (rows - drives @ transposed) * weights[:, None]
        transposed[others] = (np.linalg.pinv(design) @ left)[:-1]
        return Candidate(transposed.T, weights, pitch, sheet)

    def check(self, candidate: Candidate) -> Check:
        assert self.main.gentle is not None
        assert self.main.held_out is not None
        swing = self.driver.swing(self.main.held_out)
        strays = np.concatenate([self.driver.swing(self.main.gentle).strays, swing.strays])
        swing = attrs.evolve(swing, strays=strays)
        misses = self._residuals(candidate) if candidate.misses is None else candidate.misses
        check = Check.of(self.guide, candidate.influence, swing, misses, candidate.pitch)
        # One pattern may happen to make little.
        own = self._drives - self._drives.mean(axis=0)
        made = (own * self.main.actuators) @ candidate.influence.T
        usual = math.sqrt(np.mean(np.sum(made**2, axis=1)))
        return attrs.evolve(check, signal=max(check.signal, usual))

    def was_overdriven(self, weights: Array) -> bool:
        """Swing the pattern that fitted worst. If that is too much, drop the frames so far."""
        pattern = self._signs_of(weights == weights.min())[0] * self.main.actuators
        worst, members = attrs.evolve(self.main, pattern=pattern), self.driver.members
        members[members.index(self.main)] = worst
        self.guide.expect(FINDING)
        overdriven = self.driver.settle(worst, _SIGNAL_UM)
        if overdriven and worst.gentle:
            self.main, self.taken, self._shown = worst, [], None
            return True
        members[members.index(worst)] = self.main
        return False

    def passes(self, candidate: Candidate) -> bool:
        """While noise could account for the miss, the held-out pattern is measured again."""
        for more in _MORE_CHOPS:
            check = self.check(candidate)
            if check.is_good():
                return True
            assert self.main.held_out is not None
            # One repeat says little of a vibration's size, so the first verdict is never final.
            if len(self.main.held_out) > 2 and check.miss > _BEYOND_CHANCE * check.chance:
                break
            if len(self.main.held_out) < 2 + sum(_MORE_CHOPS):
                self.guide.expect(more + self.driver.delay)
                self.driver.chop(self.main, more)
        return self.check(candidate).is_good(allowance=1.5)

    def fit(self, candidate: Candidate) -> Fit:
        """Tell the user what was found, and hand the model over."""
        check, influence = self.check(candidate), candidate.influence
        drives, rows = self._drives, self._rows
        drive, response = (np.average(a, 0, candidate.weights**2) for a in (drives, rows))
        made = (drives - drive) @ influence.T
        residuals = np.linalg.norm(self._residuals(candidate), axis=1)
        # The fitted frames flatter the model, and the held-out ones see only a moment of the room.
        scatter = max(math.sqrt(np.mean(residuals**2)), math.hypot(check.error, check.noise))
        # Noise hides an error that is less than its own mean over the frames.
        error = max(check.error, check.noise / math.sqrt(len(rows)))
        share = check.error / check.signal
        self.guide.say(
            f"the model misses held-out frames by {share:.1%}, beside their noise of "
            f"{check.chance / check.signal:.1%}."
        )
        return Fit(
            model=Model(
                influence, drive, response, None, error / check.step, scatter, self.driver.delay
            ),
            exponent=self.driver.limits.exponent,
            residuals=residuals,
            signal=math.sqrt(np.mean(np.sum(made**2, axis=1))),
            unexplained=scatter,
            findings={**self.findings(candidate.sheet), "held_out_error": share},
        )

    def findings(self, sheet: Sheet | None) -> dict[str, object]:
        found: dict[str, object] = {"frames": self.driver.frames, "spread": self.main.amplitude}
        if sheet is not None:
            placement = Placement(sheet.affine[1:].T, sheet.affine[0])
            centre = placement.pixels(self.positions.mean(axis=0)).round(1)
            coupling, sign = sheet.coupling(self.positions), sheet.sign
            way = "toward" if sign > 0 else "away from"
            self.guide.say(
                f"the mirror's image is {placement}; centre at [{centre[0]:.0f}, {centre[1]:.0f}] "
                f"of the window. A higher command moves the surface {way} the light, and the "
                f"coupling to a neighbour is {coupling:.0%}."
            )
            found |= {
                "pitch_px": placement.pitch_px,
                "rotation_deg": placement.rotation_deg,
                "mirrored": placement.mirrored,
                "mirror_centre": centre.tolist(),
                "sign": sign,
                "coupling": coupling,
            }
        return found

    def _residuals(self, candidate: Candidate) -> Array:
        left = self._rows - self._drives @ candidate.influence.T
        residuals: Array = left - np.average(left, 0, candidate.weights**2)
        return residuals
