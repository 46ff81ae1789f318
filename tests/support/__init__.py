"""What tests in several folders share."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SMALL = Path(__file__).with_name("small.toml")


def real_file(*parts):
    """A file by others from ../shared/data, which is no part of this repository."""
    path = ROOT.parent.joinpath("shared", "data", *parts)
    if not path.exists():
        pytest.skip(f"the real file {'/'.join(parts)} is not in ../shared/data")
    return path


def command_line(*words):
    return [sys.executable, "-m", "facesheet", *map(str, words)]


def run_process(*words, **options):
    """The command line in a process of its own. The `cli` fixture is quicker."""
    options.setdefault("timeout", 300)
    return subprocess.run(command_line(*words), capture_output=True, encoding="utf-8", **options)
