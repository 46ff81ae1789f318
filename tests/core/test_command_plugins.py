"""Commands from plugins, as real distributions on the path."""

import json

import pytest

from facesheet._bench.terminal import terminal
from facesheet._cli.progress import ProgressBars
from support import SMALL, run_process
from support.installing import on_the_path

PREAMBLE = "import sys, facesheet\nfrom facesheet import Command\ndef idle(_): ...\n"


def offering(command):
    return f"@facesheet.hookimpl\ndef facesheet_commands():\n    yield {command}\n"


BROKEN = {
    "import": ("import no_such_sdk\n" + offering("None"), "no_such_sdk"),
    "hook": (offering("1 // 0"), "ZeroDivisionError"),
    "record": (offering("('x', 'does', idle, idle)"), "Yield a facesheet.Command"),
    "flag": (offering("Command('--x', 'does', idle, idle)"), "a name of letters"),
    "unhashable": (offering("Command(['x'], 'does', idle, idle)"), "a name of letters"),
    "summary": (offering("Command('x', None, idle, idle)"), "its summary"),
    "functions": (offering("Command('x', 'does', idle, None)"), "execute(arguments)"),
    "newer": (offering("Command('x', 'does', idle, idle, api=99)"), "Upgrade facesheet"),
    "kernels": (offering("Command('check', 'impostor', idle, sys.exit)"), "facesheet keeps it"),
    "builtins": (offering("Command('show', 'impostor', idle, sys.exit)"), "facesheet-core keeps"),
}


@pytest.fixture
def install(tmp_path):
    site = tmp_path / "site"

    def write(source):
        about = site / "a_lab-1.2.dist-info"
        about.mkdir()
        (about / "METADATA").write_text("Metadata-Version: 2.1\nName: a-lab\nVersion: 1.2\n")
        (about / "entry_points.txt").write_text("[facesheet]\nplugin = lab_tools.hooks\n")
        (site / "lab_tools").mkdir()
        (site / "lab_tools/__init__.py").touch()
        (site / "lab_tools/hooks.py").write_text(PREAMBLE + source, "utf-8")

    site.mkdir()
    with on_the_path(site):
        yield write


def warnings_in(result):
    return [line for line in result.err.splitlines() if line.startswith("warning:")]


def test_a_command_is_listed_and_runs_with_the_shared_arguments(install, cli):
    install(
        "print('banner')\n"
        "def configure(parser):\n"
        "    from facesheet import cli\n"
        "    cli.add_profile(parser)\n"
        "    parser.add_argument('-v', dest='command')\n"
        "def execute(arguments):\n"
        "    print(arguments.overrides, arguments.command)\n"
        "    return 7\n" + offering("Command('tell', 'say 100% of it', configure, execute)")
    )
    assert "say 100% of it" in cli("--help").out
    assert "Say 100% of it." in cli("tell", "--help").out
    result = cli("tell", "x", "--set", "seed=1", "-v", "5", "--verbose")
    assert (result.status, result.out) == (7, "['seed=1'] 5\n")
    listed = json.loads(cli("plugins", "--json").out)["commands"]
    assert {c["name"]: c["distribution"] for c in listed}["tell"] == "a-lab"


@pytest.mark.parametrize("name", BROKEN)
@pytest.mark.parametrize("words", [["--help"], ["check", SMALL], ["show", "--help"]])
def test_a_broken_one_costs_one_warning(name, words, install, cli):
    source, says = BROKEN[name]
    install(source)
    result = cli(*words)
    (warning,) = warnings_in(result)
    assert (result.status, "a-lab" in warning, says in warning) == (0, True, True)
    assert result.out
    assert "mpostor" not in result.out


@pytest.mark.parametrize(
    "configure",
    ["lambda p: 1 // 0", "lambda p: sys.exit(0)", "lambda p: p.add_argument('-x', help='5%')"],
)
def test_a_parser_that_cannot_be_set_up_costs_only_its_own_command(configure, install, cli):
    install(offering(f"Command('x', 'does', {configure}, idle)"))
    assert (cli("--help").status, cli("show", "--help").status) == (0, 0)
    chosen = cli("x")
    assert (chosen.status, chosen.err.count("\n")) == (3, 1)
    assert "command 'x' (a-lab) failed" in chosen.err
    listing = cli("plugins", "--json")
    assert len(warnings_in(listing)) == 1
    assert [fault["distribution"] for fault in json.loads(listing.out)["broken"]] == ["a-lab"]


@pytest.mark.parametrize(
    ("body", "status", "says"),
    [
        ("raise facesheet.InputError('no file.')", 2, "facesheet: error: no file.\n"),
        ("raise KeyError(1)", 3, "command 'x' (a-lab) failed in execute(): KeyError"),
        ("return 'done'", 3, "must return None, or an exit status"),
        ("sys.exit(5)", 5, ""),
    ],
)
def test_how_a_command_ends(body, status, says, install, cli):
    install(f"def execute(_):\n    {body}\n" + offering("Command('x', 'does', idle, execute)"))
    result = cli("x")
    assert result.status == status
    assert says in result.err


def test_the_helpers_need_no_import_and_print_numpys_values(install):
    install(
        "def execute(_):\n"
        "    import numpy as np, pathlib\n"
        "    facesheet.cli.print_json([np.array([1, np.nan]), np.int64(2), pathlib.Path('a')])\n"
        + offering("Command('x', 'does', idle, execute)")
    )
    assert json.loads(run_process("x").stdout) == [[1, None], 2, "a"]


def test_an_unknown_command_is_answered_with_the_nearest(cli):
    result = cli("calibrat")
    assert (result.status, "Did you mean 'calibrate'?" in result.err) == (2, True)


def test_a_calibration_that_plans_no_frames_gets_one_bar(capsys):
    bars = ProgressBars()
    for done in range(1, 9):
        bars.calibrating(done, done)
    bars.close()
    terminal.drain()
    assert capsys.readouterr().err.count("calibrate") == 1


def test_help_does_not_import_a_plugin_without_commands(install, cli):
    install("raise SystemExit('a slow library was loaded')")
    assert cli("--help").err == ""
    assert "slow library" in cli("check", SMALL).err
