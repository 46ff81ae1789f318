"""Name actuators that have stopped responding: suspect them, then see what their steps do."""

import numpy as np

import facesheet
from facesheet import Array, Mask
from facesheet_rls._mirror import OWN, Mirror

_SUSPECT, _DEAD, _LEFT_ASIDE = 0.5, 0.2, 0.02  # of the usual gain
_CLEAR = 8.0  # standard errors between a working actuator and a dead one
_FIRST_TEST, _DECISIVE, _LARGEST_TEST = 0.005, 0.1, 0.15  # of the range of drive
_GROWTH, _MOST_TESTS = 5.0, 8


class Failures:
    def __init__(self, mirror: Mirror, limits: facesheet.DriveLimits, delay: int) -> None:
        self._mirror, self._period, self._frames = mirror, delay + 2, 0
        low, high = limits.drive_range
        self._span, self._middle = high - low, (low + high) / 2
        self._strikes: dict[int, int] = {}
        """For each suspect, the steps that it has ignored."""
        self.stuck: tuple[int, ...] = ()

    def jumped(self, miss: Array, noise: Array) -> None:
        """Suspect those that a jump points at, and those given up on, which may be back."""
        moves = np.abs(self._mirror.blame(miss, noise, _DECISIVE**2)) * self._mirror.seen
        self._suspect(moves > _DEAD * moves.max())
        self._strikes |= dict.fromkeys(self.stuck, 2)
        self._frames = 0

    def taught(self, factors: Array) -> None:
        """Suspect those whose gain has just fallen, and is well below the others'."""
        mirror = self._mirror
        low = (mirror.gains < _SUSPECT * mirror.usual_gain) & (factors < 1 - _DEAD)
        self._suspect(low & mirror.seen & (mirror.gains > 0))

    def variances(self, step: Array, own: float = OWN) -> Array:
        """Of each actuator's move. A suspect may answer its step in full, or not at all."""
        variances: Array = own * (self._mirror.gains * step) ** 2
        if suspects := list(self._strikes):
            variances[suspects] = (self._mirror.usual_gain * step[suspects]) ** 2
        return variances

    def judge(self, step: Array, effect: Array, miss: Array, noise: Array) -> bool:
        """Read the suspects' gains from a frame. Returns whether any was altered."""
        moved = [actuator for actuator in self._strikes if step[actuator]]
        if not moved:
            return False
        mirror, others = self._mirror, step.copy()
        others[moved] = 0.0
        doubts, usual = self.variances(others), min(mirror.usual_gain, 1.0)
        weights = (noise + mirror.spread(doubts)) ** -0.5
        left = weights * (effect + miss - mirror.effect(others))
        healthy = weights[:, None] * mirror.columns(moved) * (usual * step[moved])
        covariance = np.linalg.inv(healthy.T @ healthy + np.eye(len(moved)))
        answers = covariance @ (left @ healthy)
        # A neighbour's move spills onto an actuator, which can pass for an answer.
        spill = OWN * mirror.around(doubts)[moved] / ((usual * step[moved]) ** 2 + 1e-30)
        errors = np.sqrt(covariance.diagonal() + spill)
        # If the pupil has moved, an actuator answers in another place.
        alone = _DEAD * (healthy**2).sum(0) > np.sum((left - healthy @ answers) ** 2)
        gains = mirror.gains.copy()
        for actuator, answer, error, quiet in zip(moved, answers, errors, alone, strict=True):
            if answer - _CLEAR / 2 * error > _DEAD:
                del self._strikes[actuator]
                gains[actuator] = usual * answer
            elif abs(answer) < _DEAD and _CLEAR * error < 1:
                self._strikes[actuator] += 1
                gains[actuator] = min(gains[actuator], _LEFT_ASIDE * usual)
                decisive = abs(step[actuator]) >= _DECISIVE * self._span[actuator]
                if decisive and quiet and self._strikes[actuator] > 1:
                    del self._strikes[actuator]
                    gains[actuator] = 0.0
        if np.array_equal(gains, mirror.gains):
            return False
        mirror.adopt(gains, mirror.coupling)
        self.stuck = tuple(np.flatnonzero(gains == 0).tolist())
        return True

    def next_test(self, drive: Array, noise: Array) -> Array | None:
        """Steps just clear of the noise, which grow while they are ignored."""
        self._frames += 1
        if self._frames > _MOST_TESTS * self._period:
            self._strikes.clear()
        if not self._strikes or self._frames % self._period:
            return None
        mirror, suspects = self._mirror, list(self._strikes)
        span, strikes = self._span[suspects], np.array(list(self._strikes.values()))
        sight = min(mirror.usual_gain, 1.0) * np.sqrt(1 / noise @ mirror.columns(suspects) ** 2)
        least = _FIRST_TEST * span / max(mirror.usual_gain, 1.0)
        size = np.maximum(2 * _CLEAR / sight, least) * _GROWTH**strikes
        test = np.zeros(len(drive))
        test[suspects] = np.minimum(size, _LARGEST_TEST * span)
        return np.where(drive > self._middle, -test, test)

    def _suspect(self, actuators: Mask) -> None:
        # Where many seem to fail at once, the fault lies elsewhere.
        if 0 < actuators.sum() <= max(self._mirror.seen.sum() / 4, 1):
            self._frames %= self._period
            for actuator in np.flatnonzero(actuators).tolist():
                self._strikes.setdefault(actuator, 0)
