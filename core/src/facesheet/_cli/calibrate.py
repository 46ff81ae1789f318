"""facesheet calibrate"""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

import numpy as np

from facesheet._bench import job
from facesheet._bench.bench import Bench
from facesheet._bench.calibrating import check_destination
from facesheet._cli.common import add_profile
from facesheet._cli.progress import ProgressBars
from facesheet._profile.layers import TABLES

log = logging.getLogger("facesheet")


def configure(parser: argparse.ArgumentParser) -> None:
    add_profile(parser)
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="the .npz to write")
    parser.add_argument(
        "--from",
        dest="old",
        metavar="FILE",
        type=Path,
        help="a calibration whose pupil has moved or turned: find the mirror again in a few frames",
    )


def execute(arguments: argparse.Namespace) -> None:
    tables = set(TABLES) - {"controller", "target"}
    overrides = list(arguments.overrides)
    if arguments.old is not None:
        overrides.append("calibration.method=register")
    bench = Bench(
        arguments.profile,
        overrides,
        calibration=arguments.old,
        observers=[ProgressBars()],
        tables=tables,
    )
    bench._settings.require("mirror", "sensor", "basis")
    check_destination(arguments.out)
    try:
        with bench:
            calibration = bench.calibrate(arguments.out)
    except BaseException:
        if Path(f"{arguments.out}.partial").exists():
            log.info("the frames so far are kept: the same command resumes")
        raise
    residual_nm = np.sqrt(np.nanmean(calibration.residuals_nm**2))
    frames = calibration.info.get("frames", len(calibration.residuals_nm))
    print(
        f"{frames} frames; the commands moved the surface by "
        f"{calibration.info['signal_nm']:.1f} nm RMS, and the fit leaves {residual_nm:.1f} nm"
    )
    if calibration.info["exponent_measured"]:
        print(f"measured exponent: {calibration.exponent:.3f}")
    for actuator, state in calibration.suspects().items():
        print(f"actuator {actuator} is {state}")
    print(f"calibration: {arguments.out}")
    registry = bench._settings.registry
    for path in job.draw_spare(registry, "draw_calibration", calibration, arguments.out):
        print(f"report: {path}")
