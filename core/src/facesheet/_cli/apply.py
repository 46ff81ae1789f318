"""facesheet apply"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from facesheet._bench.bench import Bench
from facesheet._cli.common import add_hold, add_profile, hold
from facesheet._contract.errors import InputError
from facesheet._contract.types import Array
from facesheet._files.read import read_scaled
from facesheet._files.scale import SCALES, Scaling


def configure(parser: argparse.ArgumentParser) -> None:
    add_profile(parser)
    parser.add_argument("file", metavar="FILE", type=Path, help="one value an actuator")
    parser.add_argument(
        "--scale",
        choices=SCALES,
        help="of its values: 0 to 1; -1 to +1 about rest; by drive.gain_um; by drive.range_volts",
    )
    parser.add_argument(
        "--last-row-first", action="store_true", help="the first actuator is in a grid's last row"
    )
    add_hold(parser)


def execute(arguments: argparse.Namespace) -> None:
    bench = Bench(
        arguments.profile, arguments.overrides, keep=arguments.keep, tables=("mirror", "drive")
    )
    bench._settings.require("mirror")
    if not arguments.file.is_file():
        raise InputError(f"there is no file {arguments.file}. Check the path.")
    command = None if bench._assembly.waiting else _admitted(bench, arguments)
    with bench:
        bench.apply(_admitted(bench, arguments) if command is None else command)
        hold(arguments.file, arguments.seconds)


def _admitted(bench: Bench, arguments: argparse.Namespace) -> Array:
    assembly = bench._assembly
    guard, drive = assembly.known(assembly.guard, "mirror"), bench._settings.drive
    # The maker's rest is the zero of its files, whatever flat a profile parks at.
    own = np.asarray(assembly.parts["mirror"].get("spec").rest)
    scaling = Scaling(
        scale=arguments.scale,
        key="--scale",
        rest=own if own.any() else guard.rest,
        exponent=guard.limits.exponent,
        gain=drive._gain,
    )
    with assembly.files.active():
        command = read_scaled(
            arguments.file, guard.limits.layout, scaling, arguments.last_row_first
        )
    return guard.admit(command, str(arguments.file))
