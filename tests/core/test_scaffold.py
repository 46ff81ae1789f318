"""What `facesheet scaffold` writes is installed with pip, and then used."""

import json
import shlex
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import facesheet
import facesheet.testing
from facesheet_builtins._scaffold import KINDS, trial, write_plugin
from support import SMALL
from support.installing import on_the_path, pip_install, tool

# The shortest and the longest name, and each sort of character.
NAMES = dict(
    zip(
        KINDS,
        ["m", "lab_2", "c" * 32, "my-cosines", "bases", "class", "up-down", "z" * 32],
        strict=True,
    )
)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    parent = tmp_path_factory.mktemp("written")
    for kind, name in NAMES.items():
        write_plugin(kind, name, parent)
    return sorted(parent.iterdir())


@pytest.fixture(scope="module")
def built(folders, tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    pip_install(site, *folders)
    return site


@pytest.fixture
def site(built):
    with on_the_path(built):
        yield built


def test_each_passes_ruff(folders):
    tool("ruff", "check", "--no-cache", *folders)
    tool("ruff", "format", "--no-cache", "--check", *folders)


def test_each_passes_strict_mypy(folders):
    sources = [folder / part for folder in folders for part in ("src", "tests")]
    assert "Success" in tool("mypy", "--strict", *sources)


def test_each_passes_its_own_tests_with_none_skipped(folders, site):
    summary = tool("pytest", "-q", "-p", "no:hypothesispytest", *folders).splitlines()[-1]
    expected = sum(len(facesheet.testing.checks(kind)) for kind in KINDS)
    assert summary.startswith(f"{expected} passed in")


def test_each_is_listed(site, cli):
    listing = json.loads(cli("plugins", "--json").out)
    found = {(entry["kind"], entry["name"], entry["version"]) for entry in listing["providers"]}
    found |= {("command", entry["name"], entry["version"]) for entry in listing["commands"]}
    assert {(kind, name, "0.1.0") for kind, name in NAMES.items()} <= found
    assert not listing["broken"]
    assert len(list(site.glob("*/py.typed"))) == len(KINDS)


# The suggested runs, with fewer pixels and frames.
SMALLER = {
    "mirror": {"window.size": 256, "target.smoothing_px": 30},
    "camera": {"sensor.use": "paw", "sensor.rim_px": 5},
}


def test_the_command_runs_as_suggested(site, cli):
    result = cli(*shlex.split(trial("command", NAMES["command"]))[1:])
    assert (result.status, result.out.endswith(" nm RMS about the mean\n")) == (0, True)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "command"])
def test_each_closes_the_loop_with_one_set(kind, site, cli):
    _, _, profile, option, setting = shlex.split(trial(kind, NAMES[kind]))
    assert cli("check", profile, option, setting).status == 0
    keys = {"calibration.samples": 160, **SMALLER.get(kind, {}), **dict([setting.split("=")])}
    with facesheet.Bench(SMALL, keys) as bench:
        assert bench.run().rms_nm < 8  # of a target that spans 300 nm


def test_the_basis_does_the_paper_s_run(site):
    keys = {"basis.use": "my-cosines", "mirror.field_px": [260, 260]}
    with facesheet.Bench("paper-256", keys) as bench:
        assert min(bench.step().rms_nm for _ in range(30)) < 14.1  # the paper's own result


def test_the_command_says_what_to_do_next(cli):
    result = cli("scaffold", "basis", "mine")
    assert result.status == 0
    assert "pip install -e ./facesheet-mine" in result.out
    assert "facesheet run paper-256 --set basis.use=mine" in result.out
    assert [path.name for path in Path().iterdir()] == ["facesheet-mine"]


@pytest.mark.parametrize(
    "name",
    [
        *("", ".", "..", "../up", "a/b", "a\\b", "/abs", "C:x", "a b", "a\n", "a\0", "a.b"),
        *('a"b', "$name", "a;b", "\x1b[2J", "Acme", "é", "4d", "a--b", "a-", "_a", "a" * 33),
        *("true", "nan"),
    ],
)
def test_an_odd_name_is_refused_and_nothing_is_written(name, cli):
    result = cli("scaffold", "basis", name)
    assert result.status == 2
    assert result.err.rstrip().isprintable()
    assert not list(Path().iterdir())


@given(st.text("ab1-_./\\ $'\"\nAé", max_size=8) | st.text("ab1-_", max_size=8))
def test_any_name_is_refused_or_gives_one_folder_with_a_module(tmp_path_factory, name):
    parent = tmp_path_factory.mktemp("any")
    try:
        source = write_plugin("basis", name, parent)
    except facesheet.InputError:
        assert not list(parent.iterdir())
    else:
        assert list(parent.iterdir()) == [source.parents[2]]
        assert source.parent.name.isidentifier()
        compile(source.read_text("utf-8"), source, "exec")


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("basis", "pixels"),
        ("basis", "my-cosines"),
        ("mirror", "my_cosines"),
        ("mirror", "walsh"),
        ("mirror", "dual_update"),
        ("mirror", "core"),
        ("command", "run"),
        ("command", "doctor"),
        ("calibration", "random"),
        ("mirror", "profiles"),
    ],
)
def test_a_name_in_use_is_refused(kind, name, site, cli):
    result = cli("scaffold", kind, name)
    assert (result.status, list(Path().iterdir())) == (2, [])
    assert "in use" in result.err


def test_an_unknown_kind_is_answered_with_the_kinds(cli):
    result = cli("scaffold", "lens", "mine")
    assert result.status == 2
    assert all(kind in result.err for kind in KINDS)


@pytest.mark.parametrize("sort", ["folder", "file", "link"])
def test_nothing_is_overwritten(sort, cli):
    there = Path("facesheet-mine")
    if sort == "folder":
        there.mkdir()
        (there / "README.md").write_text("mine")
    elif sort == "file":
        there.write_text("mine")
    elif sys.platform == "win32":
        pytest.skip("a link needs a privilege on Windows")
    else:
        there.symlink_to("nowhere")
    before = {path: path.is_file() and path.read_text() for path in Path().rglob("*")}
    result = cli("scaffold", "basis", "mine")
    assert result.status == 2
    assert "exists already" in result.err
    assert {path: path.is_file() and path.read_text() for path in Path().rglob("*")} == before


def test_a_full_disk_leaves_no_half_package(cli, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", full)
    result = cli("scaffold", "basis", "mine")
    assert (result.status, list(Path().iterdir())) == (2, [])
    assert "No space left" in result.err
