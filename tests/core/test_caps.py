"""Fixed actuators and caps on the whole mirror: the limits, the solver and the guard."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import facesheet
from facesheet import BoundedSolver, DriveLimits, Layout
from support import SMALL, toy_bench
from support.mirror_bench import bumps

SEEDS = st.integers(0, 2**32 - 1)
LAYOUT = Layout.grid(4)
CAPS = [
    {"max_sum_abs": 4.0},
    {"max_sum_of_squares": 1.2},
    {"max_sum_abs": 4.0, "max_sum_of_squares": 1.4},
]


def slack(limits, command):
    """How far inside each limit a command is, worked out apart from `DriveLimits`."""
    steps, bipolar = np.diff(command[limits.layout.neighbours]).ravel(), 2 * command - 1
    held = np.array([command[actuator] - value for actuator, value in limits.fixed.items()])
    return np.r_[
        command - limits.low,
        limits.high - command,
        (limits.neighbour_step or 1) - np.r_[steps, -steps],
        held,
        -held,
        (limits.max_sum_abs or 1e3) - np.abs(bipolar).sum(),
        (limits.max_sum_of_squares or 1e3) - bipolar @ bipolar,
    ]


def by_scipy(limits, matrix, wanted):
    """SLSQP on the parts of a command above and below mid-range, in which Σ abs is smooth."""
    count = limits.layout.count
    join = np.hstack([np.eye(count), -np.eye(count)])
    differ = np.diff(np.eye(count)[limits.layout.neighbours], axis=1)[:, 0] @ join
    rows = np.vstack([differ, -differ, np.full(2 * count, 2.0)])
    tops = np.r_[np.full(2 * len(differ), limits.neighbour_step or 1), limits.max_sum_abs or 1e3]
    bounds = [(0, limits.high - 0.5)] * count + [(0, 0.5 - limits.low)] * count
    for actuator, value in limits.fixed.items():
        bounds[actuator], bounds[count + actuator] = (value - 0.5,) * 2, (0, 0)

    def cost(parts):
        command, power = 0.5 + join @ parts, limits.exponent
        error = matrix @ command**power - wanted
        return error @ error, 2 * power * (error @ matrix) * command ** (power - 1) @ join

    constraints = [
        {"type": "ineq", "fun": lambda parts: tops - rows @ parts, "jac": lambda _: -rows},
        {
            "type": "ineq",
            "fun": lambda x: (limits.max_sum_of_squares or 1e3) - 4 * np.sum((join @ x) ** 2),
            "jac": lambda x: -8 * (join @ x) @ join,
        },
    ]
    start = np.min(bounds, axis=1)
    found = minimize(cost, start, jac=True, bounds=bounds, constraints=constraints, tol=1e-11)
    assert slack(limits, 0.5 + join @ found.x).min() > -1e-6
    return found.fun


@given(SEEDS, st.sampled_from(CAPS), st.sampled_from([None, 0.05, 0.3]))
def test_any_command_is_confined_to_all_limits_at_once_and_then_left_alone(seed, caps, step):
    limits = DriveLimits(LAYOUT, 0.1, 0.8, 1.742, step, fixed={5: 0.65, 15: 0.5}, **caps)
    command = limits.confine(np.random.default_rng(seed).normal(0.5, 0.5, 16))
    assert slack(limits, command).min() >= 0
    assert limits.violation(command) is None
    np.testing.assert_array_equal(limits.confine(command), command)
    assert np.flatnonzero(~limits.free).tolist() == [5, 15]


@pytest.mark.parametrize("others", [{}, {"neighbour_step": 0.2, "fixed": {5: 0.6}}])
@pytest.mark.parametrize("exponent", [0.8, 1.0, 1.742, 2.5])
@pytest.mark.parametrize("caps", CAPS)
def test_the_best_shape_within_the_caps_is_scipys_cold_and_warm(caps, exponent, others):
    random, matrix = np.random.default_rng(1), bumps(LAYOUT.positions, 9).reshape(81, 16)
    limits = DriveLimits(LAYOUT, 0.05, 0.9, exponent, **caps, **others)
    solver, gram, drive = BoundedSolver(limits), matrix.T @ matrix, np.full(16, 0.5**exponent)
    # Σ abs is not convex in a curved drive, so two solvers may each find a different local best.
    margin = 1.03 if limits.max_sum_abs and exponent != 1 else 1.0001
    for _ in range(2):
        unlimited = random.uniform(0.3, 1.1, 16)
        wanted = matrix @ unlimited**exponent
        drive = solver.solve(gram, matrix.T @ (wanted - matrix @ drive), drive)
        ours, scaled = (
            np.sum((matrix @ each - wanted) ** 2)
            for each in (drive, limits.confine(unlimited) ** exponent)
        )
        assert slack(limits, limits.to_command(drive)).min() > -1e-9
        assert slack(limits, limits.to_command(drive))[-2:].min() < 1e-4  # a cap binds
        assert ours < margin * by_scipy(limits, matrix, wanted) < scaled


def test_a_cap_that_does_not_bind_changes_nothing():
    matrix, drive = np.random.default_rng(0).standard_normal((40, 16)), np.full(16, 0.5)
    problem = matrix.T @ matrix, matrix.T @ matrix @ np.linspace(-0.1, 0.1, 16), drive
    capped, plain = (BoundedSolver(DriveLimits(LAYOUT, **keys)) for keys in (CAPS[2], {}))
    np.testing.assert_array_equal(capped.solve(*problem), plain.solve(*problem))


def spied(*overrides, **keys):
    """A small simulated bench, and every command that reaches its mirror."""
    bench, sent = facesheet.Bench(SMALL, ["mirror.across=6", *overrides], **keys), []
    apply = bench.mirror.apply
    bench.mirror.apply = lambda command: (sent.append(command), apply(command))
    return bench, sent


@pytest.mark.parametrize("rest", [[], ["drive.rest=0.45"]])
@pytest.mark.parametrize(
    "keys",
    [
        ["drive.fixed.7=0.6"],
        ["drive.fixed.7=0.6", "drive.neighbour_step=0.1"],
        ["drive.max_sum_abs=5"],
        ["drive.max_sum_of_squares=2", "drive.fixed.7=0.6", "drive.min=0.2"],
    ],
)
def test_parking_keeps_them(keys, rest):
    bench, sent = spied(*keys, *rest)
    bench.open().close()
    assert slack(bench.limits, sent[-1]).min() >= 0
    assert sent[-1][-1] <= 0.45


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        (["drive.fixed.99=0.5"], "actuator 99, and the mirror's are 0 to 31"),
        (["drive.fixed.centre=0.5"], "actuator numbers from 0"),
        (["drive.fixed.3=1.5"], "outside drive.min"),
        (["drive.fixed.3=0.9", "drive.max=0.8"], "outside drive.min"),
        (["drive.fixed.0=0.1", "drive.fixed.1=0.9", "drive.neighbour_step=0.2"], "no value"),
        ([f"drive.fixed.{actuator}=0.5" for actuator in range(32)], "every actuator"),
        (["drive.max_sum_abs=0"], "max_sum_abs"),
        (["drive.max_sum_abs=6", "drive.max=0.4"], "leaves no room.*at least 6.4"),
        (["drive.max_sum_of_squares=1", "drive.rest=0.9"], "drive.rest is refused.*max_sum_of"),
    ],
)
def test_limits_that_cannot_be_kept_are_bad_input(keys, says):
    with pytest.raises(facesheet.InputError, match=says):
        spied(*keys)


def test_a_users_command_that_breaks_them_is_refused_and_not_altered():
    bench, sent = spied("drive.fixed.7=0.6", "drive.max_sum_abs=8")
    with bench:
        bench.apply(np.full(32, 0.6))
        with pytest.raises(facesheet.InputError, match=r"drive\.fixed holds it at 0\.6"):
            bench.apply(np.full(32, 0.5))
        with pytest.raises(facesheet.InputError, match=r"12\.6, more than max_sum_abs = 8"):
            bench.apply(np.where(np.arange(32) == 7, 0.6, 0.7))
        assert len(sent) == 1


@pytest.mark.parametrize(
    ("method", "law"),
    [
        ("random", ["estimator.rule=paper", "controller.rule=paper"]),
        ("push-pull", ["estimator.use=fixed", "controller.use=integrator"]),
        ("hadamard", []),
        ("quick", []),
    ],
)
def test_calibration_and_control_keep_them_and_reach_the_floor_within_them(method, law):
    keys = ["drive.fixed.14=0.55", "drive.max_sum_of_squares=0.6", "drive.neighbour_step=0.3"]
    bench, sent = spied(*keys, *law, f'calibration={{method="{method}"}}', "mirror.pitch_px=20")
    with bench:
        calibration = bench.calibrate()
        frame, floor_nm = bench.run(15), bench.floor_nm()
    assert min(slack(bench.limits, command).min() for command in sent) > -1e-9
    assert slack(bench.limits, frame.command)[-1] < 0.01
    assert 14 not in [*frame.stuck, *calibration.suspects()]
    assert frame.true_rms_nm == pytest.approx(floor_nm, rel=0.1)
    spied("drive.fixed.14=0.55", "drive.fixed.3=0.2", calibration=calibration)
    for changed in ([], ["drive.fixed.14=0.6"]):
        with pytest.raises(facesheet.InputError, match=r"actuator 14 held at 0\.55"):
            spied(*changed, calibration=calibration)


@pytest.mark.parametrize(("ceiling", "named"), [(0.5, True), (1e3, False)])
def test_a_run_names_the_cap_that_keeps_its_target_out_of_reach(ceiling, named, caplog):
    with caplog.at_level("INFO"), toy_bench({"drive.max_sum_abs": ceiling}) as bench:
        bench.set_target(bench.target + 0.3)
        load = np.abs(2 * bench.step().command - 1).sum()
    (reach,) = [line for line in caplog.messages if "beyond the mirror's reach" in line]
    assert ("at the cap max_sum_abs" in reach, load > 0.99 * ceiling) == (named, named)
