"""Find actuators that have stopped responding: suspect them, then test them with small steps."""

import attrs
import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet import Array
from facesheet_rls._slope import Slope

_SUSPECT_BELOW = 0.45  # of the usual gain
_SUSPECT_BESIDE = 0.65  # of its neighbours' gain
_DEAD_BELOW = 0.2
_BLAME = 0.12  # of the largest part in a jump
_DECISIVE_DRIVE = 0.15  # of the range: no working actuator ignores such a step
_MOST_TRIES = 5
_PATIENCE_FRAMES = 6  # a test costs a frame, so a loop that is still settling goes first


@attrs.define
class _Test:
    tries: int = 0
    strikes: int = 0
    decisive: bool = False


class Failures:
    def __init__(self, slope: Slope, limits: facesheet.DriveLimits) -> None:
        self._slope, self._limits = slope, limits
        self._low, self._high = limits.to_drive(np.array([limits.low, limits.high])).tolist()
        pairs = limits.layout.neighbours
        self._pairs = np.concatenate([pairs, pairs[:, ::-1]]).T.copy()
        self._tests: dict[int, _Test] = {}
        self._cleared_at = np.full(limits.layout.count, np.inf)  # its relative gain then
        self._frames = 0
        self.stuck: tuple[int, ...] = ()

    @property
    def testing(self) -> bool:
        return bool(self._tests)

    def disturbed(self, miss: Array) -> None:
        """After a jump, test those that it points at, and those given up on: they may be back."""
        slope = self._slope
        blame = np.abs(slope.in_drives(miss)) * slope.well_seen
        # What spills from a failed actuator onto its neighbours is no failure of theirs.
        spill = np.zeros_like(blame)
        np.maximum.at(spill, self._pairs[0], blame[self._pairs[1]])
        named = np.flatnonzero(blame > np.maximum(_BLAME * blame.max(), 0.5 * spill)).tolist()
        if len(named) > max(slope.well_seen.sum() // 4, 1):  # the whole surface moved
            named = []
        self._tests = {actuator: _Test() for actuator in (*named, *self.stuck)}
        self._cleared_at[:], self._frames = np.inf, 0

    def suspect(self, settling: bool) -> None:
        """Test those whose gain has fallen well below the others', once there is time for it."""
        if not self._tests and (not settling or self._frames >= _PATIENCE_FRAMES):
            slope, (actuator, neighbour) = self._slope, self._pairs
            gains = slope.gains / slope.usual_gain
            around = np.bincount(actuator, gains[neighbour], len(gains))
            around = around / np.bincount(actuator, minlength=len(gains)).clip(1)
            below = np.maximum(_SUSPECT_BELOW, _SUSPECT_BESIDE * around)
            low = gains < np.minimum(below, 0.6 * self._cleared_at)
            suspects = np.flatnonzero(low & slope.well_seen & slope.working)
            self._tests = {actuator: _Test() for actuator in suspects.tolist()}

    def probe(self, drive: Array, error: float, noise: float) -> Array | None:
        """The test steps: too small to matter at first, they grow while nothing answers."""
        if not self._tests:
            return None
        slope, steps, span = self._slope, np.zeros(len(drive)), self._high - self._low
        harmless = max(0.25 * error / len(self._tests) ** 0.5, 4 * noise**0.5)
        for actuator, test in self._tests.items():
            effect = harmless / (slope.strength[actuator] * slope.usual_gain)
            size = min(max(effect, 0.004 * span) * 5**test.strikes, _DECISIVE_DRIVE * span)
            test.decisive = size == _DECISIVE_DRIVE * span
            down, up = self._room(actuator, drive)
            steps[actuator] = min(size, up) if up >= -down else max(-size, down)
        return steps

    def judge(self, step: Array, change: Array, noise: float) -> bool:
        """Read the tests' outcomes from a frame. Returns whether the slope was altered."""
        self._frames += 1
        if not self._tests:
            return False
        slope, altered = self._slope, False
        others = step.copy()
        others[list(self._tests)] = 0.0
        moves = slope.in_drives(change - slope.predict(others)[1]) / slope.visibility.clip(1e-9)
        for actuator, test in list(self._tests.items()):
            test.tries += 1
            own = step[actuator] * slope.usual_gain
            # A neighbour's move spills onto this actuator, which can pass for a response.
            spill = 0.5 * np.abs(moves[self._neighbours(actuator)]).max(initial=0.0)
            clear = (own * slope.strength[actuator]) ** 2 > 4 * noise and abs(own) > 1e-9
            clear &= np.abs(others).max() <= abs(step[actuator]) / 2
            ignored = bool(clear and moves[actuator] / own < _DEAD_BELOW)
            test.strikes += ignored
            alive = clear and moves[actuator] / own >= max(_DEAD_BELOW, spill / abs(own))
            if alive:
                slope.gains[actuator] = min(moves[actuator] / own, 2.0) * slope.usual_gain
                slope.working[actuator] = True
            elif ignored and test.decisive and test.strikes >= 2:
                slope.working[actuator] = False
            elif test.tries < _MOST_TRIES:
                continue
            self._cleared_at[actuator] = slope.gains[actuator] / slope.usual_gain
            del self._tests[actuator]
            altered = True
        self.stuck = tuple(np.flatnonzero(~slope.working).tolist())
        return altered

    def _neighbours(self, actuator: int) -> NDArray[np.intp]:
        found: NDArray[np.intp] = self._pairs[1][self._pairs[0] == actuator]
        return found

    def _room(self, actuator: int, drive: Array) -> tuple[float, float]:
        limits = self._limits
        low, high = limits.low, limits.high
        around = limits.to_command(drive[self._neighbours(actuator)])
        if limits.neighbour_step is not None and len(around):
            low = max(low, around.max() - limits.neighbour_step)
            high = min(high, around.min() + limits.neighbour_step)
        down, up = limits.to_drive(np.array([low, high])) - drive[actuator]
        return float(down), float(up)
