"""Installed outside the checkout. Nothing is downloaded: other libraries are linked in."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from support import ROOT, TOY, install_toy
from support.installing import tool

OFFLINE = ["--no-index", "--no-build-isolation", "--disable-pip-version-check", "--no-compile"]
QUICK = ["--set=mirror.field_px=[300,300]", "--json"]

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")


class Environment:
    """A virtual environment with the libraries of this one, and none of facesheet."""

    def __init__(self, folder, without=()):
        tool("venv", "--without-pip", folder)
        self.bin = folder / "bin"
        self.site = next(folder.glob("lib/python*/site-packages"))
        for entry in Path(sysconfig.get_path("purelib")).iterdir():
            if not any(word in entry.name for word in ("facesheet", "__pycache__", *without)):
                (self.site / entry.name).symlink_to(entry)

    def call(self, program, *words):
        variables = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        command = [self.bin / program, *map(str, words)]
        return subprocess.run(command, capture_output=True, encoding="utf-8", env=variables)

    def install(self, *requirements):
        result = self.call("python", "-m", "pip", "install", *OFFLINE, *requirements)
        assert result.returncode == 0, result.stderr

    def assert_runs_the_paper(self):
        result = self.call("facesheet", "run", "paper-256", *QUICK)
        summary = json.loads(result.stdout)
        assert "warning" not in result.stderr
        assert summary["best_rms_nm"] < 14
        assert Path(summary["folder"], "report.html").exists()


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source") / "a checkout"
    shutil.copytree(
        ROOT, folder, ignore=shutil.ignore_patterns(".*", "runs", "dist", "__pycache__")
    )
    return folder


def test_from_wheels_and_the_core_alone(source, tmp_path):
    dist = tmp_path / "dist"
    build = ["build", "--all-packages", "--offline", "--no-build-isolation", "--no-cache"]
    tool("uv", *build, "--python", sys.executable, "--out-dir", dist, cwd=source)
    wheels = list(dist.glob("*-py3-none-any.whl"))
    assert len(wheels) == len(list(ROOT.glob("plugins/*/pyproject.toml"))) + 2
    whole = Environment(tmp_path / "whole")
    whole.install(*wheels)
    whole.assert_runs_the_paper()

    bare = Environment(tmp_path / "bare", without=["matplotlib", "astropy", "h5py", "serial"])
    bare.install(*dist.glob("facesheet_core-*.whl"))
    result = bare.call("facesheet", "run", ROOT / "profiles/paper-256.toml")
    assert (result.returncode, "Install facesheet-sim" in result.stderr) == (2, True)
    assert "Install facesheet-serve" in bare.call("facesheet", "serve").stderr
    assert bare.call("facesheet", "scaffold", "command", "mine").returncode == 0
    assert "No plugin is installed" in bare.call("facesheet", "plugins").stdout
    bare.install(*dist.glob("facesheet_rls-*.whl"), *dist.glob("facesheet_dual_update-*.whl"))
    install_toy(bare.site)
    result = bare.call("facesheet", "run", TOY)
    assert (result.returncode, "Install facesheet-report" in result.stderr) == (0, True)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_from_a_git_url(source, tmp_path):
    repository = shutil.copytree(source, tmp_path / "repository")
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "-m", "All"]):
        subprocess.run([*git, *words], cwd=repository, check=True, capture_output=True)
    environment = Environment(tmp_path / "environment")
    environment.install(f"git+{repository.as_uri()}")
    shutil.rmtree(repository)
    environment.assert_runs_the_paper()


def test_help_loads_neither_numpy_nor_a_plugin_without_commands():
    command = [sys.executable, "-X", "importtime", "-m", "facesheet", "--help"]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    assert "scaffold" in result.stdout
    assert "numpy" not in result.stderr
    assert "facesheet_sim" not in result.stderr
