"""facesheet apply"""

from __future__ import annotations

import argparse
import logging
import math
import time
from pathlib import Path

from facesheet._bench.bench import Bench
from facesheet._cli.common import add_profile
from facesheet._contract.errors import InputError
from facesheet._contract.types import Array
from facesheet._files.read import read_command

log = logging.getLogger("facesheet")


def configure(parser: argparse.ArgumentParser) -> None:
    add_profile(parser)
    parser.add_argument("file", metavar="FILE", type=Path, help="one value in [0, 1] an actuator")
    parser.add_argument(
        "--seconds",
        metavar="S",
        type=float,
        default=math.inf,
        help="how long to hold it (default: until Ctrl-C)",
    )
    parser.add_argument("--keep", action="store_true", help="leave it on when the time is up")


def execute(arguments: argparse.Namespace) -> None:
    if not arguments.seconds >= 0:
        raise InputError(f"--seconds must be 0 or more, not {arguments.seconds:g}.")
    bench = Bench(
        arguments.profile, arguments.overrides, keep=arguments.keep, tables=("mirror", "drive")
    )
    bench._settings.require("mirror")
    if not arguments.file.is_file():
        raise InputError(f"there is no file {arguments.file}. Check the path.")
    command = None if bench._assembly.waiting else _admitted(bench, arguments.file)
    with bench:
        bench.apply(_admitted(bench, arguments.file) if command is None else command)
        how_long = "until Ctrl-C" if math.isinf(arguments.seconds) else f"{arguments.seconds:g} s"
        log.info("holding %s %s", arguments.file, how_long)
        end = time.monotonic() + arguments.seconds
        while (remaining := end - time.monotonic()) > 0:
            time.sleep(min(remaining, 0.2))  # Windows acts on a break only between sleeps


def _admitted(bench: Bench, file: Path) -> Array:
    guard = bench._known(bench._assembly.guard, "mirror")
    return guard.admit(read_command(file, guard.limits.layout), str(file))
