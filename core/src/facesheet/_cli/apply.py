"""facesheet apply"""

from __future__ import annotations

import argparse
from pathlib import Path

from facesheet._bench.bench import Bench
from facesheet._cli.common import add_hold, add_profile, hold
from facesheet._contract.errors import InputError
from facesheet._contract.types import Array
from facesheet._files.read import read_command


def configure(parser: argparse.ArgumentParser) -> None:
    add_profile(parser)
    parser.add_argument("file", metavar="FILE", type=Path, help="one value in [0, 1] an actuator")
    add_hold(parser)


def execute(arguments: argparse.Namespace) -> None:
    bench = Bench(
        arguments.profile, arguments.overrides, keep=arguments.keep, tables=("mirror", "drive")
    )
    bench._settings.require("mirror")
    if not arguments.file.is_file():
        raise InputError(f"there is no file {arguments.file}. Check the path.")
    command = None if bench._assembly.waiting else _admitted(bench, arguments.file)
    with bench:
        bench.apply(_admitted(bench, arguments.file) if command is None else command)
        hold(arguments.file, arguments.seconds)


def _admitted(bench: Bench, file: Path) -> Array:
    guard = bench._known(bench._assembly.guard, "mirror")
    return guard.admit(read_command(file, guard.limits.layout), str(file))
