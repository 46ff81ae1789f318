"""Calibration methods as others write them: the textbook's, and some with slips."""

from types import SimpleNamespace

import attrs
import numpy as np
import pytest

import facesheet
from support import ROOT
from support.spoiling import late

MIDDLE = np.full(60, 0.5)
POKES = np.array([MIDDLE, *(MIDDLE + 0.1 * np.eye(60))])
PUSH_PULL = MIDDLE + 0.1 * np.kron(np.eye(60), [[1], [-1]])


@attrs.frozen
class Options:
    pass


def bench_with(calibrate):
    provider = facesheet.Provider("own", Options, lambda *_: SimpleNamespace(calibrate=calibrate))
    hook = facesheet.hookimpl(lambda: [provider])
    plugin = SimpleNamespace(__name__="own", facesheet_calibrations=hook)
    profile = ROOT / "tests/support/round_bench.toml"
    return facesheet.Bench(profile, {"calibration.method": "own"}, plugins=[plugin])


def fitted(guide, commands=POKES):
    samples = guide.coefficients(commands)
    return guide.fit(samples, guide.delay(samples))


@pytest.mark.parametrize(("commands", "delay"), [(POKES, 0), (POKES, 2), (PUSH_PULL, 0)])
def test_one_actuator_after_another_closes_the_loop(commands, delay):
    with bench_with(lambda guide: fitted(guide, commands)) as bench:
        measure, spoil = bench.sensor.measure, late(delay)
        bench.sensor.measure = lambda: spoil(measure())
        assert bench.calibrate().model.delay == delay
        assert bench.run(14).rms_nm < 6


def made(**changes):
    model = facesheet.Model(changes.pop("influence", np.eye(105, 60)), MIDDLE, np.zeros(105))
    fit = facesheet.Fit(model=model, exponent=1.0, residuals=np.zeros(3), signal=0.1)
    return lambda guide: attrs.evolve(fit, **changes)


@pytest.mark.parametrize(
    ("calibrate", "words"),
    [
        (lambda guide: guide.coefficients([MIDDLE[1:]]), "rows of 60 finite"),
        (lambda guide: guide.coefficients(np.nan * POKES), "rows of 60 finite"),
        (lambda guide: guide.coefficients(POKES[:0]), "one or more rows"),
        (lambda guide: guide.fit(guide.surfaces(MIDDLE), 0), "not of surfaces"),
        (made(residuals=0.001), "one number a frame"),
        (made(signal=None), "signal must be a number"),
        (made(findings=[1]), "must be a dict"),
        (made(influence=np.zeros((105, 60))), "all zero"),
    ],
)
def test_a_slip_is_named_with_its_method(calibrate, words):
    with (
        pytest.raises(facesheet.FacesheetError, match=f"calibration 'own'.*{words}"),
        bench_with(calibrate) as bench,
    ):
        bench.calibrate()


def test_findings_may_be_numpys_values():
    with bench_with(made(findings={"rank": np.int64(3), "centre": np.ones(2)})) as bench:
        bench.calibrate("own.npz")
    info = facesheet.Calibration.load("own.npz").info
    assert (info["rank"], info["centre"]) == (3, [1, 1])
