"""The kit's rules for calibration methods and commands each catch the fault that they are for."""

import importlib
import sys
from pathlib import Path
from unittest import SkipTest

import attrs
import numpy as np
import pytest

import facesheet
from facesheet.cli import add_json, add_profile
from facesheet.testing import checks


def rule(kind, name):
    return next(check for check in checks(kind) if check.__name__ == name)


@attrs.frozen
class Options:
    fault: str = ""


class Method:
    """Its own least squares, with one fault."""

    def __init__(self, options, context):
        self.fault, self.seed = options.fault, context.seed

    def calibrate(self, guide):
        fault, limits = self.fault, guide.limits
        random = np.random.default_rng(None if fault == "unseeded" else self.seed)
        asked = random.uniform(0.25, 0.75, (80, limits.layout.count))
        samples = guide.surfaces(asked)
        rows = np.array([guide.project(surface) for surface in samples.values])
        delay = guide.delay(attrs.evolve(samples, values=rows))
        if delay is None and fault != "credulous":
            raise facesheet.CalibrationError("nothing moved.", "no response")
        delay = 0 if fault == "hasty" else delay or 0
        commands, rows = attrs.evolve(samples, values=rows).aligned(delay)
        if fault == "squeamish" and np.isnan(samples.values).any():
            rows = 0 * rows
        drives = limits.to_drive(asked if fault == "wishful" else commands)
        drive, response = drives.mean(axis=0), rows.mean(axis=0)
        influence = np.linalg.lstsq(drives - drive, rows - response, rcond=1e-6)[0].T
        model = facesheet.Model(influence, drive, response, delay=delay)
        exponent = 1.0 if fault == "linear" else limits.exponent
        return facesheet.Fit(model=model, exponent=exponent, residuals=np.zeros(80), signal=1.0)


@pytest.mark.parametrize(
    ("fault", "name"),
    [
        ("linear", "gives_a_true_model"),
        ("wishful", "learns_from_what_was_applied"),
        ("squeamish", "copes_with_dark_pixels"),
        ("hasty", "copes_with_a_late_sensor"),
        ("credulous", "refuses_a_mirror_that_is_off"),
        ("unseeded", "repeats_itself"),
    ],
)
def test_a_faulty_method_is_caught_and_a_sound_one_is_not(fault, name):
    check, provider = rule("calibration", name), facesheet.Provider("own", Options, Method)
    check(provider)
    with pytest.raises(AssertionError, match=r"(?s)calibration 'own'.*The rule"):
        check(provider, {"fault": fault})


def usual(parser):
    add_profile(parser)
    add_json(parser)


@pytest.mark.parametrize(
    ("configure", "execute", "name", "says"),
    [
        (lambda parser: parser.add_argument("file"), id, "explains_its_arguments", "about file"),
        (usual, lambda _: 1, "succeeds", "exits with 1"),
        (usual, lambda _: {}[0], "succeeds", "KeyError"),
        (usual, lambda _: print("ready\n{}"), "keeps_its_json_whole", "ready"),
        (usual, lambda _: print('{"a": NaN}'), "keeps_its_json_whole", "NaN is no JSON"),
        (usual, lambda _: None, "refuses_a_bad_key", "no_such_table"),
        (usual, None, "succeeds", "execute"),
    ],
)
def test_a_faulty_command_is_caught(configure, execute, name, says):
    command = facesheet.Command("own", "does", configure, execute)
    with pytest.raises(AssertionError, match=says):
        rule("command", name)(command, {"arguments": ["x"]})


def test_a_command_is_not_run_without_arguments_from_its_tester():
    with pytest.raises(SkipTest):
        rule("command", "succeeds")(facesheet.Command("own", "does", id, sys.exit))


def test_a_heavy_import_beside_the_hook_is_caught(monkeypatch):
    Path("heavy_hook.py").write_text(
        "import facesheet, numpy\n@facesheet.hookimpl\ndef facesheet_commands():\n"
        "    yield facesheet.Command('own', 'does', id, id)"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    with pytest.raises(AssertionError, match="imports numpy"):
        rule("command", "keeps_help_quick")("own", plugins=[importlib.import_module("heavy_hook")])


@pytest.mark.parametrize("check", checks("command"))
def test_a_built_in_command_conforms(check):
    np.save("surface.npy", 0.1 * np.add.outer(np.arange(9.0), np.arange(9.0)))
    check("show", {"arguments": ["surface.npy"]})
