"""What tests in several folders share."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import facesheet
from support import toy

ROOT = Path(__file__).resolve().parents[2]
SMALL = Path(__file__).with_name("small.toml")
TOY = Path(__file__).with_name("toy.toml")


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


def toy_bench(overrides=None, **options):
    return facesheet.Bench(TOY, overrides, plugins=[toy], **options)


def aim_within_reach(bench, seed=0):
    """Set a target that the toy mirror can make exactly, so that the floor is zero."""
    command = np.random.default_rng(seed).uniform(0.35, 0.65, 16)
    frame = bench.sensor.view(bench.mirror.shape_of(command))
    top, left = (np.array(frame.shape) - bench.target.shape) // 2
    rows, columns = bench.target.shape
    bench.set_target(frame[top : top + rows, left : left + columns])


def install_toy(site):
    """Make `site` hold the toy plugin as a distribution of its own."""
    info = site / "toy_bench-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: toy-bench\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[facesheet]\ntoy = toy_bench\n")
    shutil.copy(toy.__file__, site / "toy_bench.py")
    return site
