"""facesheet import"""

from __future__ import annotations

import argparse
import contextlib
import logging
import math
from pathlib import Path

import numpy as np

import facesheet
from facesheet.cli import add_profile
from facesheet_formats._stack import Form, read_stack

log = logging.getLogger("facesheet")

_TABLES = ("mirror", "drive", "sensor", "sensor.camera", "window", "reference", "basis")


def configure(parser: argparse.ArgumentParser) -> None:
    add_profile(parser)
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="a stack, or a folder or pattern of single maps")
    add("--out", metavar="FILE", type=Path, required=True, help="the .npz to write")
    add("--unit", help="of the heights, if the file states none: nm, um (default), mm, m")
    add("--array", metavar="NAME", help="which array, if the file holds several")
    add("--no-data", metavar="VALUE", type=no_data, help="what marks a missing pixel, or none")
    add("--axis", choices=("first", "last"), help="the one that counts the actuators")
    add("--pixels", choices=("rows", "columns"), help="how a matrix strings out each map")
    add("--per", metavar="DRIVE", type=float, help="the step that made each map (default: 1)")
    add("--wavefront", action="store_true", help="the maps are of the reflected wavefront")
    add("--unpoked", metavar="FILE", type=Path, help="the surface with no poke, for open loop")
    add("--delay", metavar="FRAMES", type=int, default=0, help="by which the sensor is late")


def no_data(word: str) -> float | str:
    return word if word == "none" else float(word)


def execute(arguments: argparse.Namespace) -> None:
    out, per = arguments.out, 1.0 if arguments.per is None else arguments.per
    if not (math.isfinite(per) and per):
        raise facesheet.InputError(f"--per is a step of the drive, such as 0.1, and not {per:g}.")
    if not _is_free(out):
        raise facesheet.InputError(f"--out names a calibration's .npz file, which {out} is not.")
    bench = facesheet.Bench(arguments.profile, arguments.overrides, tables=_TABLES)
    if bench.mirror is None:
        raise facesheet.InputError(f"{arguments.profile}: this needs a [mirror] table. Add one.")
    with contextlib.ExitStack() as opened:
        if bench.mirror.spec.layout is None or (bench.sensor and bench.sensor.spec.shape is None):
            log.info("opening the bench, to learn its sizes")
            opened.enter_context(bench)
        calibration = _calibration(bench, arguments, per)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        if older := calibration.save(out):
            log.warning("%s existed; it is kept as %s", out, older)
    except OSError as error:
        raise facesheet.InputError(
            f"cannot write {out}: {error.strerror}. Name another."
        ) from error
    strength_nm = 1e3 * np.median(calibration.strengths_um)
    print(
        f"{calibration.layout.count} actuators on {calibration.valid.sum():,} pixels; a unit of "
        f"drive on a usual one moves the surface by {strength_nm:.1f} nm RMS"
    )
    for actuator, state in calibration.suspects().items():
        print(f"actuator {actuator} is {state}")
    print(f"calibration: {out}")


def _is_free(out: Path) -> bool:
    """Another format's suffix would mislead, and might be that of the stack itself."""
    return not out.is_dir() and out.suffix.lower() in (".npz", "")


def _calibration(
    bench: facesheet.Bench, arguments: argparse.Namespace, per: float
) -> facesheet.Calibration:
    sizes = []
    if bench.sensor is not None:
        sizes = [bench.target.shape, bench.sensor.spec.shape]
    form = Form(bench.limits.layout.count, sizes, arguments.axis, arguments.pixels)
    to_surface, unpoked = 0.5 if arguments.wavefront else 1.0, None
    with bench.reading():
        maps, notes = read_stack(
            arguments.file, form, arguments.unit, arguments.array, arguments.no_data
        )
        if arguments.unpoked is not None:
            unpoked = to_surface * facesheet.read_surface(
                arguments.unpoked, arguments.unit, no_data=arguments.no_data
            )
    maps *= to_surface / per
    notes.append(
        f"each map of {arguments.file} is taken as the change of the "
        f"{'wavefront' if arguments.wavefront else 'surface'} "
        f"for a step of {per:g} in the drive, which is the command from 0 to 1 raised to "
        f"{bench.limits.exponent:g}. --per gives another step: 0.5 for a unit of -1 to +1."
    )
    return bench.import_calibration(maps, unpoked=unpoked, delay=arguments.delay, notes=notes)
