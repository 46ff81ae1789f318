"""The conformance kit on bases, estimators and controllers."""

import attrs
import numpy as np
import pytest

import facesheet
from facesheet.testing import checks


@attrs.frozen
class Options:
    pass


class Basis:
    """Random patterns, made orthonormal on the aperture."""

    count = 60

    def __init__(self, options, context):
        self.support = context.aperture
        self.labels = [f"m{index}" for index in range(self.count)]
        raw = np.random.default_rng(1).standard_normal((self.support.sum(), self.count))
        self.modes = self.shaped(np.linalg.qr(raw)[0].T * np.sqrt(len(raw)))

    def shaped(self, modes):
        return modes

    def project(self, surface):
        return self.modes @ surface[self.support] / self.support.sum()

    def synthesize(self, coefficients):
        surface = np.full(self.support.shape, np.nan)
        surface[self.support] = coefficients @ self.modes
        return surface


class Estimator:
    def __init__(self, options, context):
        pass

    def start(self, model, limits):
        self.q = model.influence.copy()
        self.drive, self.a = model.drive.copy(), model.response.copy()

    def update(self, drive, measured):
        step = drive - self.drive
        self.q += np.outer(measured - self.a - self.q @ step, step / (1 + step @ step))
        self.drive, self.a = drive.copy(), measured.copy()

    def estimate(self, target):
        error = target - self.a
        return facesheet.Estimate(self.drive, self.q.T @ self.q, self.q.T @ error, error @ error)

    def model(self):
        return facesheet.Model(self.q.copy(), self.drive, self.a)


class Controller:
    def __init__(self, options, context):
        pass

    def start(self, limits):
        self.limits = limits

    def change(self, estimate):
        return 0.2 * np.linalg.solve(estimate.gram + 0.01 * np.eye(9), estimate.pull)

    def step(self, estimate):
        return estimate.drive + self.change(estimate)


class Wary(Estimator):
    """Unlike the others, and just as right: it filters, doubts a surprise once, and probes."""

    doubtful = False

    def start(self, model, limits):
        super().start(model, limits)
        self.doubtful = False

    def update(self, drive, measured):
        predicted = self.a + self.q @ (drive - self.drive)
        self.doubtful = not self.doubtful and np.linalg.norm(measured - predicted) > 0.1
        if not self.doubtful:
            self.drive, self.a = drive.copy(), predicted + 0.1 * (measured - predicted)

    def estimate(self, target):
        probe = 1e-3 * np.eye(9)[int(1e6 * self.a[0]) % 9]
        return attrs.evolve(super().estimate(target), doubtful=self.doubtful, probe=probe)


class Momentum(Controller):
    def start(self, limits):
        self.speed = 0.0

    def step(self, estimate):
        self.speed = 0.5 * self.speed + self.change(estimate)
        return estimate.drive + self.speed


def altered(base, **members):
    return type(base.__name__, (base,), members)


def after(base, method, change):
    """`change(self, result, *arguments)` gives the method's new result."""

    def changed(self, *arguments):
        return change(self, getattr(base, method)(self, *arguments), *arguments)

    return altered(base, **{method: changed})


def setting(base, method, member, value):
    return after(base, method, lambda self, _, *given: setattr(self, member, value(self, *given)))


def built_with(member, value):
    return setting(Basis, "__init__", member, lambda self, *_: value(self))


def estimating(field, change):
    def changed(self, estimate, target):
        return attrs.evolve(estimate, **{field: change(getattr(estimate, field))})

    return after(Estimator, "estimate", changed)


def spoiling(base, method, pick=lambda argument: argument):
    def spoil(self, result, *arguments):
        pick(arguments[-1])[...] *= 0.99
        return result

    return after(base, method, spoil)


def one_late_mode_is_weak(self, modes):
    modes[27] *= 0.9
    return modes


def from_some_pixels(self, surface):
    return np.linalg.lstsq(self.modes.T[:200], surface[self.support][:200], rcond=None)[0]


class OneTarget(Estimator):
    def estimate(self, target):
        return super().estimate(vars(self).setdefault("target", target))


class OpenLoop(Estimator):
    def update(self, drive, measured):
        super().update(drive, self.a + self.q @ (drive - self.drive))


class OneGram(Estimator):
    def estimate(self, target):
        gram = vars(self).setdefault("gram", np.empty((9, 9)))
        gram[:] = self.q.T @ self.q
        return attrs.evolve(super().estimate(target), gram=gram)


class Remembering(Estimator):
    def start(self, model, limits):
        learned = getattr(self, "q", None)
        super().start(model, limits)
        self.q = self.q if learned is None else learned


def stepping(step):
    return after(Controller, "step", lambda self, drive, estimate: step(self, drive, estimate))


RIGHT = {"basis": [Basis], "estimator": [Estimator, Wary], "controller": [Controller, Momentum]}
WRONG = {
    "basis": {
        "labels_each_mode": [
            (built_with("labels", lambda self: range(60)), "label 0 is not a string"),
            (built_with("labels", lambda self: ["tilt"] * 60), "60 modes have the label 'tilt'"),
            (built_with("labels", lambda self: []), "no list"),
        ],
        "fits_the_window": [
            (built_with("support", lambda self: self.support * 1.0), "not a boolean array"),
            (built_with("support", lambda self: self.support.T), "32 × 64.*need not be square"),
            (after(Basis, "project", lambda s, c, _: c[:, None]), r"\(60, 1\), not \(60,\)"),
            (after(Basis, "synthesize", lambda s, m, _: m.ravel()), r"synthesize\(\)'s result"),
        ],
        "has_orthonormal_modes": [
            (altered(Basis, shaped=lambda s, m: m / m.shape[1] ** 0.5), "RMS of 0.03125.*the sum"),
            (altered(Basis, shaped=lambda s, m: 0.6 * m + 0.8 * np.roll(m, 1, 0)), "by 0.48"),
            (altered(Basis, shaped=one_late_mode_is_weak), "a sum of modes"),
        ],
        "projects_onto_its_modes": [
            (after(Basis, "project", lambda s, c, _: 2 * c), "gives back 2 times"),
            (after(Basis, "project", lambda s, c, m: c + m[~s.support].sum()), "pixels outside"),
            (altered(Basis, project=from_some_pixels), "still holds some of the modes"),
        ],
        "leaves_its_arguments_alone": [
            (spoiling(Basis, "project"), r"altered project\(\)'s surface"),
            (spoiling(Basis, "synthesize"), r"altered synthesize\(\)'s coefficients"),
        ],
    },
    "estimator": {
        "gives_an_estimate": [
            (after(Estimator, "estimate", lambda s, e, _: (e.gram, e.pull)), "gave a tuple"),
            (estimating("gram", np.diag), r"gram has the shape \(9,\)"),
            (estimating("cost", np.negative), "cost is .*-"),
            (estimating("stuck", lambda _: (9,)), r"`stuck` is \(9,\)"),
        ],
        "states_the_problem": [
            (estimating("pull", np.negative), "its pull is.*target − a"),
            (estimating("gram", lambda gram: 2 * gram), "its gram is"),
            (estimating("cost", lambda cost: 1e6 * cost), "its cost is.*µm²"),
            (OneTarget, "passed last"),
        ],
        "heeds_its_measurements": [(OpenLoop, "of a drift.*not only from the model")],
        "gives_its_model": [
            (after(Estimator, "model", lambda s, m: m.influence), "gave a ndarray"),
            (after(Estimator, "model", lambda s, m: attrs.evolve(m, influence=s.q.T)), "modes ×"),
            (after(Estimator, "model", lambda s, m: attrs.evolve(m, response=0 * s.a)), "belong"),
        ],
        "leaves_its_arguments_alone": [
            (setting(Estimator, "start", "q", lambda s, m, _: m.influence), "model.influence"),
            (spoiling(Estimator, "update"), r"altered update\(\)'s measured"),
            (spoiling(Estimator, "estimate"), r"altered estimate\(\)'s target"),
        ],
        "copies_what_it_keeps": [
            (setting(Estimator, "update", "drive", lambda s, drive, _: drive), r"drive\.copy\(\)"),
            (setting(Estimator, "start", "a", lambda s, model, _: model.response), "another"),
        ],
        "leaves_its_estimates_alone": [(OneGram, r"earlier estimate\.gram")],
        "forgets_at_start": [(Remembering, r"after a second start\(\)")],
    },
    "controller": {
        "gives_a_drive": [
            (stepping(lambda s, drive, e: drive.reshape(3, 3)), r"\(3, 3\), not \(9,\)"),
            (stepping(lambda s, drive, e: None if e.doubtful else drive), "NoneType"),
        ],
        "converges": [
            (altered(Controller, step=Controller.change), "not the step alone"),
            (stepping(lambda s, drive, e: s.limits.to_command(drive)), "not a command"),
            (stepping(lambda s, drive, e: 2 * e.drive - drive), "is left"),
        ],
        "copes_with_a_singular_problem": [
            (altered(Controller, change=lambda s, e: np.linalg.solve(e.gram, e.pull)), "Damp it"),
        ],
        "copes_with_the_limits": [
            (stepping(lambda s, drive, e: drive if e.cost else drive * np.nan), "NaN.*met already"),
            (stepping(lambda s, drive, e: e.drive - e.pull if e.cost > 1 else drive), "of reach"),
        ],
        "leaves_the_estimate_alone": [
            (spoiling(Controller, "step", lambda estimate: estimate.drive), r"estimate\.drive"),
        ],
        "forgets_at_start": [
            (altered(Momentum, speed=0.0, start=Controller.start), "it moves by.*momentum"),
        ],
    },
}
CHECKS = {(kind, check.__name__): check for kind in RIGHT for check in checks(kind)}


def provider(part):
    return facesheet.Provider("acme", Options, part)


@pytest.mark.parametrize(("kind", "name"), CHECKS)
def test_right_parts_pass(kind, name):
    for part in RIGHT[kind]:
        assert CHECKS[kind, name](provider(part)) is None


@pytest.mark.parametrize(
    ("kind", "name", "part", "says"),
    [(kind, name, *case) for kind in WRONG for name in WRONG[kind] for case in WRONG[kind][name]],
)
def test_a_wrong_part_is_told_what_to_change(kind, name, part, says):
    with pytest.raises(AssertionError, match=f"(?s){kind} 'acme'.*{says}"):
        CHECKS[kind, name](provider(part))


@pytest.mark.parametrize("kind", RIGHT)
def test_every_check_has_a_wrong_part(kind):
    assert {check.__name__ for check in checks(kind)} == {"annotates_its_options", *WRONG[kind]}


def test_a_basis_that_refuses_the_usual_windows_does_not_pass_untried():
    def build(options, context):
        if context.shape != (20, 21):
            raise facesheet.OptionError("it needs 20 × 21 pixels.")
        return Basis(options, context)

    check = CHECKS["basis", "has_orthonormal_modes"]
    with pytest.raises(facesheet.OptionError, match=r"refuses every window.*needs 20 × 21"):
        check(provider(build))
    check(provider(build), profile={"window": {"size": [20, 21]}})
