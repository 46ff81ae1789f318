"""How much frames change by themselves, learned while the command stands still."""

from collections import deque
from statistics import median

from facesheet import Array
from facesheet_rls._slope import Slope

_SAMPLES = 25


class Background:
    """All three figures are squared sizes, in µm²."""

    def __init__(self, slope: Slope, modes: int, scatter: float) -> None:
        self._slope = slope
        reachable = float(slope.visibility.sum())
        self._white_share = reachable / (modes - reachable) if modes > 3 * reachable else 0.0
        self.change = 2 * scatter**2
        """From one frame to the next, by noise and drift. At first, an upper bound."""
        self.reachable_change = 0.0
        """The part of that which the actuators could make."""
        self.noise = 0.0
        """The reachable part of one frame's noise, without the drift."""
        self._changes: deque[float] = deque(maxlen=_SAMPLES)
        self._reachable: deque[float] = deque(maxlen=_SAMPLES)
        self._bends: deque[float] = deque(maxlen=_SAMPLES)
        self._previous: Array | None = None

    @property
    def measured(self) -> bool:
        return bool(self._changes)

    def still(self, overlaps: Array, size: float, reachable: float) -> None:
        """Take in the change between two frames under one command."""
        self._changes.append(size)
        self._reachable.append(reachable)
        # A drift that has just begun must count at once.
        self.change = max(median(self._changes), size)
        self.reachable_change = max(median(self._reachable), reachable)
        if self._previous is not None:  # a second difference has no steady drift in it
            self._bends.append(self._slope.within_reach(overlaps - self._previous))
        self._previous = overlaps
        self.noise = median(self._reachable) / 2
        if self._bends:
            self.noise = min(self.noise, median(self._bends) / 6)

    def moved(self, unreachable_miss: float) -> None:
        """Until the command has stood still, guess that the noise is white."""
        self._previous = None
        if not self.measured:
            guess = self._white_share * unreachable_miss
            self.reachable_change = min(self.reachable_change or guess, guess)
            self.noise = self.reachable_change / 2
