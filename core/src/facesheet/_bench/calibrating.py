"""Give a bench its calibration: measure one, or check that a stored one belongs to it."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from facesheet._bench.assembly import Assembly
from facesheet._bench.audience import Audience
from facesheet._calibration import procedure
from facesheet._calibration.collect import Collector
from facesheet._calibration.journal import Journal
from facesheet._calibration.signature import difference
from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import DeviceError, FacesheetError, InputError
from facesheet._contract.types import Array
from facesheet._files.atomic import remove

log = logging.getLogger("facesheet")


def check_match(calibration: Calibration, assembly: Assembly, opened: bool) -> None:
    assembly.settings.require("mirror", "sensor", "basis")
    stored, present = dict(calibration.info["bench"]), assembly.signature()
    if not opened:  # a device may read its identity only when it opens
        stored.update({k: None for k, v in present.items() if k.endswith("identity") and v is None})
    if found := difference(stored, present):
        raise InputError(
            f"the calibration is for another bench: {found}. "
            "Use the profile that it was made with, or calibrate again."
        )
    asked = assembly.settings.drive.exponent
    if opened and asked is not None and asked != calibration.exponent:
        log.warning("using the calibration's exponent %g, not drive.exponent", calibration.exponent)


def check_destination(file: Path) -> None:
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a file, such as calibration.npz.")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}. Name another.") from error


def calibrate(
    assembly: Assembly, look: Callable[[], Array], audience: Audience, file: Path | None
) -> Calibration:
    guard, projection, commands = assembly.guard, assembly.projection, assembly.commands
    assert guard is not None
    assert projection is not None
    assert commands is not None
    table, bench = assembly.settings.calibration, assembly.signature()
    collector = Collector(
        guard=guard,
        look=look,
        projection=projection,
        total=procedure.total_frames(table, commands),
        progress=audience.calibrating,
    )
    estimator = assembly.parts.get("estimator")
    keeps = estimator is not None and estimator.get("keeps_exponent", False)
    refine = assembly.settings.drive.exponent is None and not keeps
    info = {"bench": bench, "notes": audience.notes()}
    if file is None:
        return procedure.calibrate(collector, commands, table, refine, info)
    check_destination(file)
    partial = file.with_name(f"{file.name}.partial")
    exact = dict(bench)
    modes = np.round(exact.pop("basis's set of modes"), 6).tolist()
    plan = hashlib.sha256(np.round(commands, 9).tobytes()).hexdigest()
    header = {"bench": exact, "modes": modes, "plan": plan, "frames": collector.total}
    try:
        with closing(Journal(partial, header)) as collector.journal:
            calibration = procedure.calibrate(collector, commands, table, refine, info)
        if older := calibration.save(file):
            log.warning("%s existed; it is kept as %s", file, older)
    except OSError as error:
        raise FacesheetError(
            f"cannot write {file}: {error.strerror or error}. Put that right and run the same "
            "command again: it resumes."
        ) from error
    except DeviceError:
        if collector.done >= len(commands):  # the frames themselves were no good
            remove(partial)
        raise
    remove(partial)
    return calibration
