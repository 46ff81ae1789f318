"""facesheet run"""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from typing import Any

from facesheet._bench import job
from facesheet._bench.bench import Bench
from facesheet._cli.common import add_json, add_profile, output_reserved, print_json
from facesheet._cli.progress import ProgressBars
from facesheet._contract.errors import FacesheetError, InputError
from facesheet._record.reader import RunRecord

log = logging.getLogger("facesheet")


def configure(parser: argparse.ArgumentParser) -> None:
    add_profile(parser)
    parser.add_argument("--out", metavar="DIR", help="the run's folder (default: new, in runs/)")
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        help="start from a saved calibration, or from the model in an earlier run's folder",
    )
    parser.add_argument("--hold", action="store_true", help="go on until Ctrl-C, then park")
    parser.add_argument("--keep", action="store_true", help="leave the shape on after a good end")
    parser.add_argument("--live", action="store_true", help="watch in a window")
    add_json(parser)


def execute(arguments: argparse.Namespace) -> None:
    with output_reserved(arguments.json):
        record, reports, failure = _run(arguments)
    if arguments.json:
        print_json({**record.summary(), "reports": [str(path) for path in reports]})
    elif failure is None or reports:
        print(_describe(record.summary(), reports))
    else:
        log.info("the record so far is in %s; `facesheet report` draws it", record.folder)
    if failure is not None:
        raise failure


def _run(arguments: argparse.Namespace) -> tuple[RunRecord, list[Path], BaseException | None]:
    bars = ProgressBars()
    bench = Bench(
        arguments.profile,
        arguments.overrides,
        calibration=arguments.calibration,
        keep=arguments.keep,
        observers=[bars],
    )
    if arguments.live:
        bench._audience.invite("live")
    if arguments.hold and arguments.keep:
        log.warning("--hold ends only by a signal, and a signal always parks: --keep does nothing")
    bars.iterations = None if arguments.hold else bench._settings.run.iterations
    folder = job.prepare(bench, arguments.out)
    failure: BaseException | None = None
    try:
        with bench:
            bench.hold() if arguments.hold else bench.run()
    except (FacesheetError, KeyboardInterrupt) as error:
        if isinstance(error, InputError) or not (folder / "run.json").exists():
            raise
        failure = error
    record = RunRecord.load(folder)
    if failure is not None and record.info["status"] == "unfinished":  # the disk is full
        record.info.update(status="failed", error=str(failure))
    ended_well = failure is None or (arguments.hold and getattr(failure, "exit_status", 130) == 130)
    reports = job.draw_spare(bench._settings.registry, "draw_run", record) if ended_well else []
    return record, reports, failure


def _describe(summary: dict[str, Any], reports: list[Path]) -> str:
    figures = {
        "least-squares start": summary["initial_rms_nm"],
        f"after {summary['iterations']} iterations": summary["rms_nm"],
        "best": summary["best_rms_nm"],
        "best, inner region": summary["best_inner_rms_nm"],
        "true error (simulated)": summary["true_rms_nm"],
        "floor (simulated)": summary["floor_nm"],
    }
    lines = [f"{name:<24}{nm:7.1f} nm RMS" for name, nm in figures.items() if nm is not None]
    if summary["rms_waves"] is not None and summary["strehl"] is not None:
        lines.append(
            f"{'last wavefront':<24}{summary['rms_waves']:7.4f} waves RMS at "
            f"{summary['wavelength_nm']:g} nm; Strehl ratio {summary['strehl']:.3f}"
        )
    if summary["stuck"]:
        lines.append(f"{'dead or stuck actuators':<24}{', '.join(map(str, summary['stuck']))}")
    if summary["frame_rate_hz"]:
        spent = ", ".join(f"{name} {ms:.2f}" for name, ms in summary["frame_time_ms"].items())
        lines.append(f"{'frame rate':<24}{summary['frame_rate_hz']:7.1f} Hz; ms a frame: {spent}")
    lines.append(f"record: {summary['folder']}")
    return "\n".join([*lines, *(f"report: {path}" for path in reports)])
