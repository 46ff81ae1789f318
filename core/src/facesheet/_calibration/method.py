"""The contract of a calibration method: it chooses commands, and makes a model of the frames."""

from __future__ import annotations

from typing import Any, ClassVar, Protocol

import attrs
import numpy as np

from facesheet._calibration.curvature import Curvature
from facesheet._calibration.stored import Calibration
from facesheet._contract.control import Model
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array, Indices, Mask


@attrs.frozen(eq=False)
class Samples:
    """Frames, one a row, each with the command that was on when it was taken. `+` joins them."""

    LONGEST_DELAY: ClassVar[int] = 8
    """The most frames by which a sensor may be late."""

    commands: Array
    values: Array
    ticks: Indices
    """Counts the sensor's frames, and jumps where some may have been lost."""

    def __len__(self) -> int:
        return len(self.ticks)

    def __add__(self, later: Samples) -> Samples:
        return Samples(
            np.concatenate([self.commands, later.commands]),
            np.concatenate([self.values, later.values]),
            np.concatenate([self.ticks, later.ticks]),
        )

    def shown(self, delay: int) -> Indices:
        """The rows whose commands a sensor so late has shown, each `delay` rows further on."""
        ticks = self.ticks
        return np.flatnonzero(ticks[delay:] - ticks[: max(len(ticks) - delay, 0)] == delay)

    def aligned(self, delay: int) -> tuple[Array, Array]:
        """Commands, and the frames that show them if the sensor is so many frames late."""
        if not delay:
            return self.commands, self.values
        rows = self.shown(delay)
        return self.commands[rows], self.values[rows + delay]


@attrs.frozen(eq=False, kw_only=True)
class Fit:
    """What a calibration method returns. Heights are in µm."""

    model: Model
    exponent: float
    """Of the drives that the model is linear in."""
    residuals: Array
    """Each frame's distance from the model; NaN for a wild frame that was left out."""
    signal: float
    """The RMS change of the surface that the commands explain."""
    unexplained: float = 0.0
    """The part of the scatter that the frame before does not foretell, as it does slow air."""
    findings: dict[str, Any] = attrs.Factory(dict)
    """JSON values, which join the calibration's `info`."""
    _curvature: Curvature | None = attrs.field(default=None, alias="_curvature")
    """For commands in open loop. `guide.fit` finds it."""


class CalibrationGuide(Protocol):
    """What the core lends to a method. Every command is confined to the limits."""

    @property
    def limits(self) -> DriveLimits: ...

    @property
    def rest(self) -> Array: ...

    @property
    def sees_piston(self) -> bool: ...

    @property
    def valid(self) -> Mask:
        """The pixels of the window that count. The first eight maps decide it, or `project`."""

    @property
    def previous(self) -> Calibration | None:
        """The calibration that the bench had before."""

    def expect(self, frames: int) -> None:
        """Say how many more frames are planned, for the progress bar."""

    def surfaces(self, commands: Array) -> Samples:
        """Send each row in turn, and take one map of the window under it, NaN for no data.

        A command that is beyond the sensor's range is left out. If many are, it raises
        CalibrationError.
        """

    def coefficients(self, commands: Array) -> Samples:
        """As `surfaces`, but keep only each frame's coefficients."""

    def project(self, surface: Array) -> Array:
        """The coefficients of a map of the window."""

    def synthesize(self, coefficients: Array) -> Array:
        """The map that has these coefficients."""

    def unrest(self, command: Array) -> float:
        """Hold a command for a few frames, and give their own scatter in µm."""

    def wrap_um(self) -> float | None:
        """The height at which the latest maps seem to wrap, if they do."""

    def delay(self, samples: Samples) -> int | None:
        """The delay at which these coefficients follow their commands, if there is one."""

    def fit(
        self,
        samples: Samples,
        delay: int | None,
        exponent: float | None = None,
        *,
        repeat: bool = True,
    ) -> Fit:
        """The least-squares model of coefficients, or a CalibrationError that says why not.

        With no delay and too few frames to test one by, some commands go again, if it may `repeat`.
        """

    def say(self, text: str, *, warning: bool = False) -> None:
        """Tell the user. The calibration's notes keep it."""


class CalibrationMethod(Protocol):
    """May add `check(limits, needs_offset)`, which is called before hardware is touched.

    That gives the number of frames that the method plans, or raises InputError. With
    `revises = True`, a bench's stored calibration is never run on, and is only `guide.previous`.
    """

    def calibrate(self, guide: CalibrationGuide) -> Fit: ...
