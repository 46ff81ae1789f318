"""facesheet shape"""

import argparse
import logging
from pathlib import Path

import numpy as np

import facesheet
from facesheet.cli import add_hold, add_json, add_profile, hold, output_reserved, print_json

log = logging.getLogger("facesheet")

_TABLES = ("mirror", "drive", "window", "reference", "basis", "target")


def configure(parser: argparse.ArgumentParser) -> None:
    add_profile(parser)
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        required=True,
        help="a saved calibration, or an earlier run's folder",
    )
    parser.add_argument(
        "--out", metavar="FILE", type=Path, help="also save the command, for `facesheet apply`"
    )
    add_hold(parser)
    add_json(parser)


def execute(arguments: argparse.Namespace) -> None:
    with output_reserved(arguments.json):
        bench = facesheet.Bench(
            arguments.profile,
            arguments.overrides,
            calibration=arguments.calibration,
            keep=arguments.keep,
            tables=_TABLES,
        )
        # Whatever can be refused is refused before the mirror opens, if it knows its size.
        result = None if bench.mirror.spec.layout is None else _solve(bench, arguments.out)
        with bench:
            if result is None or bench.limits.violation(result[0]):  # it told its limits late
                result = _solve(bench, arguments.out)
            bench.apply(result[0])
            hold("the target", arguments.seconds)
    if arguments.json:
        print_json({"command": result[0].tolist(), **result[1]})


def _solve(bench: facesheet.Bench, out: Path | None) -> tuple[facesheet.Array, dict[str, object]]:
    command = bench.command_for()
    error_nm = 1e3 * float(np.sqrt(np.nanmean((bench.predict(command) - bench.target) ** 2)))
    low, high = bench.limits.command_range
    saturated = int(np.sum((np.minimum(command - low, high - command) < 1e-9) & bench.limits.free))
    log.info(
        "by the calibration, %.1f nm RMS of the target is left, with %d actuators at a limit",
        error_nm,
        saturated,
    )
    if out is not None:
        if earlier := facesheet.write_command(out, command):
            log.info("the earlier %s is kept as %s", out, earlier)
        log.info("command: %s", out)
    return command, {"predicted_rms_nm": error_nm, "saturated": saturated}
