"""Layouts, drive limits and the bounded solve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, minimize

from facesheet import BoundedSolver, DriveLimits, Layout

SEEDS = st.integers(0, 2**32 - 1)


def test_the_multi_dm_is_numbered_as_its_maker_does():
    layout = Layout.grid(12, corners=False)
    assert layout.positions[[0, 10, 63, 76, 139]].tolist() == [
        [0, 1],
        [1, 0],
        [5, 5],
        [6, 6],
        [11, 10],
    ]
    assert len(layout.neighbours) == 2 * 12 * 11 - 8
    first, second = layout.positions[layout.neighbours.T]
    assert np.all(np.abs(first - second).sum(axis=1) == 1)


def test_rows_are_centred_and_free_positions_find_their_neighbours():
    assert Layout.from_rows([1, 3, 1]).mask.tolist() == [[0, 1, 0], [1, 1, 1], [0, 1, 0]]
    angles = np.arange(6) * np.pi / 3
    hexagon = Layout.from_positions([(0, 0), *zip(np.sin(angles), np.cos(angles), strict=True)])
    assert len(hexagon.neighbours) == 12


@given(SEEDS, st.floats(0.001, 0.5))
def test_any_command_is_confined_and_an_allowed_one_is_untouched(seed, step):
    layout = Layout.grid(7, corners=False)
    limits = DriveLimits(layout, 0.1, 0.8, 1.742, step)
    command = limits.confine(np.random.default_rng(seed).normal(0.5, 0.5, layout.count))
    assert 0.1 <= command.min() <= command.max() <= 0.8
    assert np.abs(np.diff(command[layout.neighbours])).max() <= step
    np.testing.assert_array_equal(limits.confine(command), command)


@given(SEEDS, st.sampled_from(["full", "short", "unseen", "twins", "faint"]))
def test_the_solve_matches_scipy_cold_and_warm(seed, kind):
    random = np.random.default_rng(seed)
    matrix = random.standard_normal((12 if kind == "short" else 60, 25))
    if kind == "unseen":
        matrix[:, :8] = 0
    if kind == "twins":
        matrix[:, :8] = matrix[:, 8:16]
    if kind == "faint":
        matrix *= np.logspace(0, -5, 25)
    solver, gram = BoundedSolver(DriveLimits(Layout.grid(5))), matrix.T @ matrix
    for _ in range(3):
        wanted = matrix @ random.normal(0.5, 0.6, 25) + 0.1 * random.standard_normal(len(matrix))
        start = random.uniform(0, 1, 25)
        ours = solver.solve(gram, matrix.T @ (wanted - matrix @ start), start)
        theirs = lsq_linear(matrix, wanted, (0, 1), "bvls", tol=1e-14, max_iter=1000).x
        assert 0 <= ours.min() <= ours.max() <= 1
        assert (
            np.linalg.norm(matrix @ ours - wanted)
            <= np.linalg.norm(matrix @ theirs - wanted) + 1e-6
        )
        if kind == "full":
            np.testing.assert_allclose(ours, theirs, atol=1e-8)
        if kind == "unseen":
            np.testing.assert_allclose(ours[:8], start[:8], atol=1e-6)


@pytest.mark.parametrize("exponent", [0.8, 1.0, 1.742, 2.5])
@pytest.mark.parametrize("seed", range(3))
def test_a_neighbour_limit_is_a_constraint_and_not_a_clip(seed, exponent):
    random, layout = np.random.default_rng(seed), Layout.grid(4)
    limits = DriveLimits(layout, exponent=exponent, neighbour_step=0.1)
    matrix = random.standard_normal((40, 16))
    unlimited, start = random.uniform(0.1, 0.9, 16), np.full(16, 0.5)
    wanted = matrix @ unlimited**exponent

    def cost(command):
        return np.sum((matrix @ command**exponent - wanted) ** 2)

    def slack(command):
        steps = np.diff(command[layout.neighbours]).ravel()
        return np.concatenate([0.1 - steps, 0.1 + steps])

    best = minimize(cost, start, bounds=[(0, 1)] * 16, constraints={"type": "ineq", "fun": slack})
    pull = matrix.T @ (wanted - matrix @ start**exponent)
    ours = limits.to_command(BoundedSolver(limits).solve(matrix.T @ matrix, pull, start**exponent))
    assert slack(ours).min() > -1e-12
    assert cost(ours) < 1.01 * best.fun < cost(limits.confine(unlimited))
