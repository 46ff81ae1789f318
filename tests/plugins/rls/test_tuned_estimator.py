import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import facesheet
from facesheet_rls._tuned import TunedEstimator

LIMITS = facesheet.DriveLimits(facesheet.Layout.grid(4))


def started(random):
    influence = random.standard_normal((90, 16))
    estimator, drive = TunedEstimator(), np.full(16, 0.5)
    estimator.start(facesheet.Model(influence, drive, influence @ drive), LIMITS)
    return estimator, influence, drive


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1))
def test_the_small_problem_is_that_of_the_matrix_that_it_never_forms(seed):
    random = np.random.default_rng(seed)
    estimator, influence, drive = started(random)
    true, target = influence + 0.2 * random.standard_normal((90, 16)), random.standard_normal(90)
    for _ in range(20):
        drive = random.uniform(0.3, 0.7, 16)
        estimator.update(drive, true @ drive)
        estimate, matrix = estimator.estimate(target), estimator.model().influence
        np.testing.assert_allclose(estimate.gram, matrix.T @ matrix, atol=1e-3)
        if not estimate.doubtful:
            np.testing.assert_allclose(estimate.pull, matrix.T @ (target - true @ drive), atol=1e-3)


def test_each_actuators_gain_is_learned_in_far_fewer_frames_than_there_are_actuators():
    random = np.random.default_rng(0)
    estimator, influence, drive = started(random)
    true = influence * random.uniform(1.0, 2.0, 16)
    for _ in range(6):
        following = random.uniform(0.4, 0.6, 16)
        estimator.update(following, influence @ drive + true @ (following - drive))
    left = np.linalg.norm(estimator.model().influence - true)
    assert left < 0.2 * np.linalg.norm(influence - true)


@given(st.integers(0, 2**32 - 1), st.integers(1, 6), st.sampled_from([1, 2, 9]))
def test_any_frames_leave_the_estimate_finite(seed, modes, actuators):
    random = np.random.default_rng(seed)
    layout = facesheet.Layout.from_positions(random.random((actuators, 2)), [])
    influence = random.standard_normal((modes, actuators)) * random.integers(0, 2, actuators)
    estimator, drive = TunedEstimator(), np.full(actuators, 0.5)
    model = facesheet.Model(influence, drive, np.zeros(modes), delay=seed % 3)
    estimator.start(model, facesheet.DriveLimits(layout))
    for _ in range(15):
        drive = np.where(random.random(actuators) < 0.5, drive, random.random(actuators))
        estimator.update(drive, random.standard_normal(modes) * random.choice([0, 1e-3, 1, 1e20]))
        estimate = estimator.estimate(np.ones(modes))
        assert np.isfinite([*estimate.pull, *estimate.gram.flat, estimate.cost]).all()


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_working_ahead_changes_nothing_even_for_a_drive_that_never_comes(seed):
    (ahead, influence, drive), (plain, *_) = (started(np.random.default_rng(seed)) for _ in "ab")
    random = np.random.default_rng(seed + 1)
    for _ in range(12):
        before, drive = drive, random.uniform(0.3, 0.7, 16)
        ahead.expect(drive if random.random() < 0.5 else before)
        measured = 1.2 * influence @ drive + random.choice([0.01, 3]) * random.standard_normal(90)
        pulls = []
        for estimator in (ahead, plain):
            estimator.update(drive, measured)
            pulls.append(estimator.estimate(np.zeros(90)).pull)
        np.testing.assert_array_equal(*pulls)
