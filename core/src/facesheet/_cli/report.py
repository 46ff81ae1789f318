"""facesheet report"""

from __future__ import annotations

import argparse
from pathlib import Path

from facesheet._bench import job
from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import InputError
from facesheet._plugins.registry import installed
from facesheet._record.reader import RunRecord


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="DIR", type=Path, help="a run's folder, or a calibration")


def execute(arguments: argparse.Namespace) -> None:
    registry, path = installed(), arguments.path
    if not registry.of_kind("report"):
        raise InputError(job.NO_REPORT)
    if path.is_file():
        drawn = job.draw(registry, "draw_calibration", Calibration.load(path), path)
    else:
        drawn = job.draw(registry, "draw_run", RunRecord.load(path))
    for report in drawn:
        print(f"report: {report}")
