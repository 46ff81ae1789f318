"""`rls` and `dual-update` under rule = "paper", against the paper's equations as printed."""

import numpy as np
import pytest
from scipy.linalg import hadamard
from scipy.optimize import lsq_linear

import facesheet
from support import toy_bench

PAPER = {"estimator.rule": "paper", "controller.rule": "paper", "calibration.spread": 0.3873}
N, M, R, BETA, LAMBDA = 32, 6, 16, 1.742, 0.98


@pytest.mark.parametrize("samples", [16, 40])
def test_the_commands_are_the_papers_to_1e_6(samples):
    terms = {"1,1": -0.5, "2,2": -0.1, "3,3": 0.3}
    walsh = {"basis.use": "walsh", "basis.modes": M, "target.terms_um": terms}
    frames = []
    with toy_bench({**PAPER, **walsh, "calibration.samples": samples, "sensor.noise_nm": 4.0}) as b:
        b.sensor.spoil = lambda frame: frames.append(frame[8:40, 4:36].ravel("F")) or frame
        b.run(15)
    commands = np.array(b.mirror.commands[:-1])

    rows = hadamard(N)[np.argsort(np.count_nonzero(np.diff(hadamard(N)), axis=1))]
    pi = (
        np.array([np.outer(rows[p], rows[q]).ravel("F") for q in range(M) for p in range(M)]) / N**2
    )
    a_desired = pi @ b.target.ravel("F")
    a_batch, g_batch = pi @ np.transpose(frames[:samples]), commands[:samples].T ** BETA
    q_matrix = a_batch @ g_batch.T @ np.linalg.inv(g_batch @ g_batch.T)
    q, p, gamma = q_matrix.ravel("F"), 0.05 * np.eye(R * M * M), a_desired
    for frame, command in zip(frames[samples:], commands[samples:], strict=True):
        g = lsq_linear(q_matrix, gamma, (0, 1), "bvls", tol=1e-14).x
        np.testing.assert_allclose(command, np.maximum(g, 0).round(14) ** (1 / BETA), atol=1e-6)
        a = pi @ frame
        gamma = a_desired - a + q_matrix @ g
        big_g = np.kron(g, np.eye(M * M))
        gain = p @ big_g.T @ np.linalg.inv(LAMBDA * np.eye(M * M) + big_g @ p @ big_g.T)
        p = p / LAMBDA - gain @ (big_g @ p) / LAMBDA
        q = q + gain @ (a - big_g @ q)
        q_matrix = q.reshape((M * M, R), order="F")
    assert (commands[samples:] == 0).any(), "the bounds should have had their say"


def test_wind_up_stops_the_run_before_it_reaches_the_mirror():
    with (
        pytest.raises(facesheet.ControlError, match="wound up"),
        toy_bench({**PAPER, "target.offset_um": 0.55}, out="run") as bench,
    ):
        bench.run(5000)
    errors = facesheet.RunRecord.load("run").history["rms_nm"]
    assert len(errors) > 500
    assert errors[-100:].max() < 1.1 * errors[100:200].max()
    assert not bench.mirror.command.any()
