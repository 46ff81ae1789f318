"""The rules for controllers. They leave room for any gain that is of use."""

from __future__ import annotations

import attrs
import numpy as np

from facesheet._contract.control import Estimate
from facesheet._contract.types import Array
from facesheet._plugins.part import Part
from facesheet.testing._plant import Plant
from facesheet.testing._subject import Subject, Watch, finite_array, require

_STEPS = 200


def _step(controller: Part, estimate: Estimate) -> Array:
    drive = finite_array(controller.call("step", estimate), estimate.drive.shape, "step()'s result")
    controller.call_if_present("tidy")
    return drive


def _started(subject: Subject) -> Part:
    controller = subject.build()
    controller.call("start", Plant.limits)
    return controller


def _close_loop(
    controller: Part, plant: Plant, target: Array, steps: int = _STEPS, watch: Watch | None = None
) -> float:
    """The fraction of the error that is left, with a model that is a fifth too strong."""
    drive = np.full(plant.actuators, 0.4)
    before = plant.error(drive, target)
    for _ in range(steps):
        estimate = plant.estimate(drive, target, gain=1.2)
        if watch is not None:
            watch.add_fields(estimate, "step()'s estimate")
        drive = plant.applied(_step(controller, estimate))
    return plant.error(drive, target) / before


def gives_a_drive(subject: Subject) -> None:
    """Return from step() an array with one finite value an actuator, whichever of the estimate's
    optional fields are set."""
    controller, plant = _started(subject), Plant()
    plain = plant.estimate(plant.some_drive(), plant.response(plant.some_drive()))
    small = np.full(plant.actuators, 1e-3)
    for estimate in (
        plain,
        attrs.evolve(plain, revision=small, model_error=0.01, noise=1e-6),
        attrs.evolve(plain, doubtful=True),
        attrs.evolve(plain, disturbed=True, stuck=(2,), probe=0.05 * np.eye(plant.actuators)[2]),
    ):
        _step(controller, estimate)


def converges(subject: Subject) -> None:
    """Return the whole next drive, `estimate.drive` plus a step along `estimate.pull`: not the step
    alone, and not a command, which is drive ** (1 / exponent)."""
    plant = Plant()
    left = _close_loop(_started(subject), plant, plant.response(plant.some_drive()))
    require(left < 0.1, f"after {_STEPS} steps to a target within reach, {left:.0%} of it is left.")


def copes_with_a_singular_problem(subject: Subject) -> None:
    """Do not invert `gram` as it is: an actuator may lie outside the window, and modes may be fewer
    than actuators. Damp it, or use facesheet.BoundedSolver."""
    plant = Plant(modes=4)
    plant.influence[:, 0] = 0.0
    left = _close_loop(_started(subject), plant, plant.response(plant.some_drive()))
    require(left < 0.5, f"with 4 modes and 9 actuators, it leaves {left:.0%} of the error.")


def copes_with_the_limits(subject: Subject) -> None:
    """Give a finite drive, and do no harm, when the target is out of reach or is met already. Step
    from `estimate.drive`, which is what the guard really applied."""
    plant = Plant()
    beyond = plant.response(np.resize([1.5, -0.7], plant.actuators))
    left = _close_loop(_started(subject), plant, beyond, steps=50)
    require(left < 1, f"a target out of reach leaves {left:.0%} of the error at the start.")
    _step(_started(subject), _at_the_target(plant))


def leaves_the_estimate_alone(subject: Subject) -> None:
    """Do not write to the estimate's arrays, which the estimator still uses: `estimate.drive +
    step`, not `drive += step`."""
    plant, watch = Plant(), Watch()
    _close_loop(_started(subject), plant, plant.response(plant.some_drive()), 5, watch)
    watch.require_unchanged()


def forgets_at_start(subject: Subject) -> None:
    """Clear sums, momentum and earlier steps in start(), not only in the constructor: start() is
    called again for each new target."""
    plant, used = Plant(), _started(subject)
    _close_loop(used, plant, plant.response(plant.some_drive()), steps=2)
    used.call("start", plant.limits)
    estimate = _at_the_target(plant)
    moved, usual = (
        float(np.linalg.norm(_step(controller, estimate) - estimate.drive))
        for controller in (used, _started(subject))
    )
    require(
        moved < 3 * usual + 1e-6,
        f"started again at the target, it moves by {moved:.2g}; a new one moves by {usual:.2g}.",
    )


def _at_the_target(plant: Plant) -> Estimate:
    drive = np.full(plant.actuators, 0.4)
    estimate = plant.estimate(drive, plant.response(drive))
    return attrs.evolve(estimate, pull=np.zeros(plant.actuators), cost=0.0)


RULES = [
    gives_a_drive,
    converges,
    copes_with_a_singular_problem,
    copes_with_the_limits,
    leaves_the_estimate_alone,
    forgets_at_start,
]
