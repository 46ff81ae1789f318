"""Broken plugins, as real distributions on the path."""

import inspect
import json
import pkgutil
from types import SimpleNamespace

import pytest

import facesheet
from facesheet._plugins.discovery import entry_points
from facesheet._plugins.registry import Registry, installed
from support import SMALL, run_process
from support.installing import on_the_path

PREAMBLE = """
import pathlib, sys
import attrs, facesheet
from facesheet import Provider, hookimpl

@attrs.frozen
class Options:
    gain_nm: float = 2.5

class Still:
    def __init__(self, options, context): ...
    def start(self, limits): ...
    def step(self, estimate): return estimate.drive
"""


def hook(body, name="facesheet_controllers", arguments=""):
    return f"@hookimpl\ndef {name}({arguments}):\n    {body}\n"


def offering(name):
    return hook(f"yield Provider({name!r}, Options, Still)")


def with_options(field):
    return f"@attrs.frozen\nclass Options:\n    {field}\n" + offering("still")


BROKEN = {
    "syntax": ("def (", "SyntaxError"),
    "missing": ("import no_such_sdk", "No module named 'no_such_sdk'"),
    "exits": ("sys.exit(0)", "SystemExit"),
    "cancels": ("raise GeneratorExit('gone')", "GeneratorExit: gone"),
    "mute": ("class Odd(Exception):\n    __str__ = None\nraise Odd", "Odd"),
    "shouts": (r"raise OSError('one\n\x1b[2Jtwo' + 'x' * 10**6)", "one [2Jtwo"),
    "raises": (hook("raise OSError('no dongle')"), "facesheet_controllers: OSError: no dongle"),
    "late": (hook("yield from (); sys.exit('bye')"), "SystemExit: bye"),
    "argument": (hook("yield 1", arguments="config"), "config"),
    "misspelt": (hook("yield 1", "facesheet_basis"), "Did you mean 'facesheet_bases'?"),
    "unmarked": ("def facesheet_bases():\n    yield 1", "without @facesheet.hookimpl"),
    "half": (offering("half") + "def facesheet_mirror(): ...", "facesheet_mirror without"),
    "empty": ("", "provides nothing"),
    "barren": (hook("yield from ()"), "provides nothing"),
    "returns": (hook("return Provider('x', Options, Still)"), "Write `yield`"),
    "rubbish": (hook("yield from [Still, Still]"), "Yield a facesheet.Provider"),
    "endless": (hook("while True: yield 1"), "more than 1000"),
    "nameless": (offering(None), "a name without"),
    "colon": (offering("a:b"), "a name without"),
    "plain": (hook("yield Provider('x', dict, Still)"), "attrs class"),
    "instance": (hook("yield Provider('x', Options(), Still)"), "attrs class"),
    "unbuilt": (hook("yield Provider('x', Options, None)"), "build(options, context)"),
    "annotation": (with_options("x: 'sys.nothing' = 1"), "annotation"),
    "newer": (hook("yield Provider('x', Options, Still, api=2)"), "api 2"),
    "textual": (hook("yield Provider('x', Options, Still, api='1')"), "whole number"),
    "twice": (hook("yield from [Provider('twin', Options, Still)] * 2"), "'twin' twice"),
    "rival": (offering("integrator"), 'use = "lab-rival:integrator"'),
    "lost": (hook("yield pathlib.Path('lost.toml')", "facesheet_profiles"), "no file"),
    "suffix": (hook("yield facesheet.FileFormat('x', '.x')", "facesheet_formats"), "suffixes"),
}


@pytest.fixture
def install(tmp_path):
    """Put the distribution lab-NAME on the path, as pip would."""
    site = tmp_path / "site"
    site.mkdir()

    def write(name, source, entry="plugin"):
        (site / f"lab_{name}.py").write_text(PREAMBLE + source, "utf-8")
        about = site / f"lab_{name}-1.2.dist-info"
        about.mkdir()
        (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: lab-{name}\nVersion: 1.2\n")
        (about / "entry_points.txt").write_text(f"[facesheet]\n{entry} = lab_{name}\n")
        return about

    with on_the_path(site):
        yield write


def warnings_in(text):
    return [line for line in text.splitlines() if line.startswith("warning: plugin")]


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_plugin_costs_one_warning_and_is_listed(name, install, cli):
    source, says = BROKEN[name]
    install(name, source)
    checked = cli("check", SMALL)
    (warning,) = warnings_in(checked.err)
    assert checked.status == 0
    assert f"lab-{name}" in warning
    assert says in warning
    assert len(warning) < 1000
    (fault,) = json.loads(cli("plugins", "--json").out)["broken"]
    assert (fault["distribution"], fault["version"]) == (f"lab-{name}", "1.2")
    assert says in fault["error"]
    assert f"broken plugin  (lab-{name} 1.2)\n    {fault['error']}\n" in cli("plugins").out


def test_a_loop_closes_among_all_of_them(install):
    for name, (source, _) in BROKEN.items():
        install(name, source)
    result = run_process("check", SMALL)
    named = [warning.split()[4] for warning in warnings_in(result.stderr)]
    assert (result.returncode, named) == (0, sorted(f"lab-{name}" for name in BROKEN))
    assert "Traceback" not in result.stderr
    with facesheet.Bench(SMALL) as bench:
        assert bench.run().rms_nm < 8


def test_verbose_shows_where_a_plugin_failed(install, cli):
    install("missing", "import no_such_sdk")
    assert "lab_missing.py" in cli("plugins", "--verbose").err


@pytest.mark.parametrize(
    ("file", "text", "faults"),
    [
        ("entry_points.txt", "[facesheet]\nno equals sign\n", 1),
        ("entry_points.txt", "[facesheet]\nplugin = not a module!\n", 1),
        ("entry_points.txt", "[facesheet]\nplugin = lab_torn:absent\n", 1),
        ("entry_points.txt", "[console_scripts]\nno equals sign\n", 0),
        ("METADATA", "", 0),
    ],
)
def test_damaged_metadata_stops_nothing(file, text, faults, install, cli):
    (install("torn", offering("still")) / file).write_text(text)
    result = cli("check", SMALL)
    assert (result.status, len(warnings_in(result.err))) == (0, faults)


def test_the_sound_hooks_of_a_broken_plugin_still_count(install, cli):
    install("mixed", offering("still") + hook("raise OSError", "facesheet_mirrors"))
    assert cli("check", SMALL, "--set", "controller.use=still").status == 0


def test_a_provider_with_a_newer_api_is_not_used(install, cli):
    install("newer", BROKEN["newer"][0])
    result = cli("check", SMALL, "--set", "controller.use=x")
    assert result.status == 2
    assert "`facesheet plugins` shows why" in result.err


def test_a_hook_of_a_later_version_may_be_marked_optional(install, cli):
    install("ahead", offering("still") + "@hookimpl(optionalhook=True)\ndef facesheet_later(): ...")
    assert not warnings_in(cli("plugins").err)


def test_rivals_are_an_error_only_when_used_and_the_distribution_picks_one(install, cli):
    install("rival", offering("integrator"))
    result = cli("check", SMALL, "--set", "controller.use=integrator")
    assert result.status == 2
    assert '"facesheet-classic:integrator" or use = "lab-rival:integrator"' in result.err
    for use, key in [("facesheet-classic", "cutoff"), ("Lab_Rival", "gain_nm")]:
        picked = ["--set", f"controller.use={use}:integrator", "--set", f"controller.{key}=0.1"]
        assert cli("check", SMALL, *picked).status == 0


def test_a_rival_profile_does_not_displace_the_bundled_one(install, cli, tmp_path):
    (tmp_path / "paper-256.toml").write_text("# An impostor.\n")
    install("copy", hook("yield pathlib.Path('paper-256.toml')", "facesheet_profiles"))
    result = cli("profiles", "paper-256")
    assert "impostor" not in result.out
    assert "used profile name" in warnings_in(result.err)[0]


def test_what_a_plugin_prints_stays_out_of_the_output(install, cli):
    install("chatty", "print('vendor banner')\n" + offering("still"))
    assert "banner" not in cli("profiles", "paper-256").out


def test_benches_with_extra_plugins_do_not_warn_again(install, caplog):
    install("missing", "import no_such_sdk")
    extra = facesheet.Provider("extra", installed().offers[0].provider.options, print)
    plugin = SimpleNamespace(facesheet_mirrors=facesheet.hookimpl(lambda: [extra]))
    for _ in range(2):
        facesheet.check(SMALL, plugins=[plugin])
    assert caplog.text.count("no_such_sdk") == 1
    assert "extra" not in [offer.provider.name for offer in installed().offers]


def test_ctrl_c_during_an_import_stops_the_command(install, cli):
    install("slow", "raise KeyboardInterrupt")
    assert cli("plugins").status == 130


@pytest.mark.parametrize(
    ("field", "shown"),
    [
        ("key: float = 2.5", {"type": "a number", "required": False, "default": 2.5}),
        ("key: str", {"type": "text in quotes", "required": True, "default": None}),
        ("key: float = float('inf')", {"default": "Infinity"}),
        ("key: list[int] = attrs.Factory(lambda: [1])", {"default": [1]}),
        ("key: int = attrs.Factory(lambda: 1 // 0)", {"default": None}),
        ("key: 'Local' = None", {"type": "any value"}),
    ],
)
def test_a_provider_is_listed_with_its_origin_and_options(field, shown, install, cli):
    install("sound", with_options(field))
    listing = json.loads(cli("plugins", "--json").out, parse_constant=pytest.fail)
    (entry,) = [entry for entry in listing["providers"] if entry["name"] == "still"]
    assert (entry["kind"], entry["distribution"]) == ("controller", "lab-sound")
    assert {key: entry["options"]["key"][key] for key in shown} == shown
    assert "controller still  (lab-sound 1.2)\n    key" in cli("plugins").out


def test_no_bundled_hook_depends_on_which_of_its_modules_are_loaded():
    """Importing a submodule replaces whatever had its name in the package."""
    for plugin in entry_points():
        module = plugin.load()
        for inner in pkgutil.iter_modules(getattr(module, "__path__", [])):
            assert inspect.ismodule(vars(module).get(inner.name, module)), plugin.name
    assert not Registry(entry_points()).broken
