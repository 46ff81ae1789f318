"""The contract between estimators and controllers.

Both work on bare arrays: modal coefficients a, in µm, and drives g = command ** exponent. The
estimator alone handles vectors as long as a. It hands the controller a problem the size of g.
"""

from __future__ import annotations

from typing import Protocol

import attrs

from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array


@attrs.frozen(eq=False)
class Model:
    """The mirror near one drive: a ≈ response + influence @ (g − drive)."""

    influence: Array
    """Q, modes × actuators."""
    drive: Array
    response: Array
    offset_weights: Array | None = None
    """x such that Q + offset xᵀ is the least-squares fit without an offset, if known."""
    uncertainty: float = 0.0
    """The standard error of a column of Q, in µm; 0 if unknown."""
    scatter: float = 0.0
    """How far a calibration frame lay from the model, in µm: noise and nonlinearity together."""
    delay: int = 0
    """Frames by which the sensor is late: each shows the command of so many frames before."""


@attrs.frozen(eq=False)
class Estimate:
    """The squared error that a step s from `drive` should leave: cost − 2 pullᵀs + sᵀ gram s.

    An estimator never alters these arrays afterwards. It hands over the same `gram` object
    while Q is unchanged, so that a controller can keep a factorisation.
    """

    drive: Array
    gram: Array
    """QᵀQ."""
    pull: Array
    """Qᵀ(target − a)."""
    cost: float
    """‖target − a‖²."""
    revision: Array | None = None
    """Qᵀ(Q − Q_before) g, from an estimator whose last update moved Q g."""
    model_error: float = 0.0
    """How far the last frame was from its prediction, in µm."""
    noise: float = 0.0
    """The part of `cost` that a step could seem to remove though it is only noise."""
    uncertainty: float = 0.0
    """A step s may miss its prediction by this times ‖s‖, in µm."""
    doubtful: bool = False
    """The last frame may be a glitch or a drift: measure again before moving."""
    disturbed: bool = False
    """The surface changed in a way that the last step cannot explain."""
    stuck: tuple[int, ...] = ()
    """Actuators that have stopped responding."""
    probe: Array | None = None
    """A step that the estimator asks to have added to the next, to test some actuators."""
    predicted: bool = False
    """`pull` is for the frame that the step will meet, free of noise and glitches: follow it."""


class Estimator(Protocol):
    """Keeps a model of the mirror.

    It may add `tidy()`, which the loop calls once the next command is on its way;
    `expect(drive)`, called before a frame is awaited with the drive that it should show;
    `needs_offset = False`, if as many calibration frames as actuators are enough for it; and
    `keeps_exponent = True`, to stop the calibration from refining the mirror's exponent.
    """

    def start(self, model: Model, limits: DriveLimits) -> None:
        """Forget everything and begin from this model."""

    def update(self, drive: Array, measured: Array) -> None:
        """Take in the coefficients of a frame, with the drive that this frame really shows."""

    def estimate(self, target: Array) -> Estimate:
        """The problem of reaching these coefficients. A new target comes as a new array."""

    def model(self) -> Model:
        """The model as learned so far."""


class Controller(Protocol):
    """Chooses the next drive. It may add `tidy()`, as an estimator may."""

    def start(self, limits: DriveLimits) -> None:
        """Forget earlier steps. Called at the start, and again when the target changes."""

    def step(self, estimate: Estimate) -> Array:
        """The next drive. The guard confines it to the limits."""
