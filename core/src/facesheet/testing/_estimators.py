"""The rules for estimators. They leave room to filter, to doubt a frame and to probe."""

from __future__ import annotations

import numbers

import numpy as np

from facesheet._contract.control import Estimate, Model
from facesheet._contract.solver import BoundedSolver
from facesheet._contract.types import Array
from facesheet._plugins.part import Part
from facesheet.testing._plant import Plant
from facesheet.testing._subject import Subject, Watch, differs, finite_array, require

_FRAMES = 6
_LOOP_FRAMES = 100
_TOLERANCE = 0.1


class _Trial:
    """An estimator on a plant, called in the loop's order."""

    def __init__(self, estimator: Part, gain: float = 1.0, scribble: bool = False) -> None:
        self.estimator, self.plant, self._scribble = estimator, Plant(), scribble
        self.handed, self.received = Watch(), Watch()
        self.aim()
        model = self.plant.model(gain)
        self.handed.add_fields(model, "start()'s model")
        estimator.call("start", model, self.plant.limits)
        self._reuse(model.influence, model.drive, model.response, model.offset_weights)

    def aim(self) -> None:
        target = self.plant.response(self.plant.some_drive())
        self.target = self.handed.add(target, "estimate()'s target")

    def estimate(self) -> Estimate:
        estimate: Estimate = self.estimator.call("estimate", self.target)
        require(isinstance(estimate, Estimate), f"estimate() gave a {type(estimate).__name__}.")
        count = self.plant.actuators
        for name in ("drive", "gram", "pull", "revision", "probe"):
            value = getattr(estimate, name)
            if value is not None or name not in ("revision", "probe"):
                finite_array(value, (count,) * (1 + (name == "gram")), f"the estimate's {name}")
        for name in ("cost", "model_error", "noise"):
            value = getattr(estimate, name)
            sound = isinstance(value, numbers.Real) and 0 <= float(value) < np.inf
            require(sound, f"the estimate's {name} is {value!r}, not a number from 0 up.")
        require(set(estimate.stuck) <= set(range(count)), f"`stuck` is {estimate.stuck!r}.")
        self.received.add_fields(estimate, "an earlier estimate")
        return estimate

    def frame(self, drive: Array) -> Estimate:
        measured = self.handed.add(self.plant.measure(drive), "update()'s measured")
        drive = self.handed.add(drive.copy(), "update()'s drive")
        self.estimator.call_if_present("expect", drive)
        self.estimator.call("update", drive, measured)
        self._reuse(drive, measured)
        estimate = self.estimate()
        self.estimator.call_if_present("tidy")
        return estimate

    def wander(self) -> list[Estimate]:
        return [self.estimate()] + [self.frame(self.plant.some_drive()) for _ in range(_FRAMES)]

    def _reuse(self, *arrays: Array | None) -> None:
        for array in arrays:
            if self._scribble and array is not None:
                array += 1.0


def _require_alike(found: list[Estimate], expected: list[Estimate], when: str) -> None:
    for one, other in zip(found, expected, strict=True):
        for name in ("drive", "gram", "pull", "cost"):
            alike = not differs(getattr(one, name), getattr(other, name), 1e-6)
            require(alike, f"its estimate has another {name} {when}.")


def gives_an_estimate(subject: Subject) -> None:
    """Return a facesheet.Estimate from estimate(), even before the first update(). `drive` and
    `pull` have one value an actuator, and `gram` is actuators × actuators."""
    _Trial(subject.build()).wander()


def states_the_problem(subject: Subject) -> None:
    """With a the coefficients under the estimate's `drive`, give gram = QᵀQ, pull = Qᵀ(target − a)
    and cost = ‖target − a‖², in µm², for the target that was passed last."""
    trial = _Trial(subject.build())
    for _ in range(2):
        for estimate in trial.wander():
            truth = trial.plant.estimate(estimate.drive, trial.target)
            for name in ("gram", "pull", "cost"):
                found, expected = getattr(estimate, name), getattr(truth, name)
                require(
                    not differs(found, expected, _TOLERANCE),
                    f"though its model is exact, its {name} is {np.ravel(found)[:3].round(4)} "
                    f"where {np.ravel(expected)[:3].round(4)} is due.",
                )
        trial.aim()


def heeds_its_measurements(subject: Subject) -> None:
    """Take a in from update(), and not only from the model. Otherwise the loop is open, and no
    drift or calibration error is ever removed."""
    trial = _Trial(subject.build(), gain=1.1)
    plant, estimate = trial.plant, trial.estimate()
    solver, drive = BoundedSolver(plant.limits), estimate.drive
    drift = plant.influence @ np.full(plant.actuators, 0.05)
    for frame in range(_LOOP_FRAMES):
        if frame == 10:
            plant.offset = drift
        if not estimate.doubtful:
            best = solver.solve(estimate.gram, estimate.pull, estimate.drive)
            step = (best - estimate.drive) / 2
            if estimate.probe is not None:
                step = np.where(estimate.probe != 0, estimate.probe, step)
            drive = plant.applied(estimate.drive + step)
        estimate = trial.frame(drive)
    left = plant.error(drive, trial.target) / np.linalg.norm(drift)
    require(left < 0.2, f"after {_LOOP_FRAMES} frames, a loop on it leaves {left:.0%} of a drift.")


def gives_its_model(subject: Subject) -> None:
    """Return a facesheet.Model from model(): `influence` is modes × actuators, and `response` is
    what the mirror gives under `drive`."""
    trial = _Trial(subject.build())
    trial.wander()
    plant, model = trial.plant, trial.estimator.call("model")
    require(isinstance(model, Model), f"model() gave a {type(model).__name__}.")
    influence = finite_array(model.influence, plant.influence.shape, "the model's influence")
    drive = finite_array(model.drive, (plant.actuators,), "the model's drive")
    response = finite_array(model.response, (plant.modes,), "the model's response")
    require(not differs(influence, plant.influence, _TOLERANCE), "its influence is not Q.")
    require(
        not differs(response, plant.response(drive), _TOLERANCE),
        "the model's response does not belong to its drive.",
    )


def leaves_its_arguments_alone(subject: Subject) -> None:
    """Do not write to the model, the drive, the measurement or the target. To learn in place, take
    `model.influence.copy()` in start()."""
    trial = _Trial(subject.build(), gain=1.1)
    trial.wander()
    trial.handed.require_unchanged()


def copies_what_it_keeps(subject: Subject) -> None:
    """Copy each array that is kept beyond start() or update(), as in `drive.copy()`. Draw random
    numbers from `context.seed`."""
    expected = _Trial(subject.build(), gain=1.1).wander()
    found = _Trial(subject.build(), gain=1.1, scribble=True).wander()
    _require_alike(found, expected, "once the caller has used its own arrays again")


def leaves_its_estimates_alone(subject: Subject) -> None:
    """Never write to an array that went out in an Estimate. Controllers keep a factorisation for as
    long as `gram` is the same object, so write `gram = gram + change`, not `gram += change`."""
    trial = _Trial(subject.build(), gain=1.1)
    trial.wander()
    trial.received.require_unchanged()


def forgets_at_start(subject: Subject) -> None:
    """Set all that is learned back in start(), not only in the constructor: start() is called
    again after each new calibration."""
    used = _Trial(subject.build(), gain=0.8)
    used.wander()
    expected = _Trial(subject.build(), gain=1.1).wander()
    _require_alike(_Trial(used.estimator, gain=1.1).wander(), expected, "after a second start()")


RULES = [
    gives_an_estimate,
    states_the_problem,
    heeds_its_measurements,
    gives_its_model,
    leaves_its_arguments_alone,
    copies_what_it_keeps,
    leaves_its_estimates_alone,
    forgets_at_start,
]
