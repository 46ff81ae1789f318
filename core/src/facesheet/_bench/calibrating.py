"""Measure a bench's calibration, and keep its frames meanwhile so that it can resume."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import attrs
import numpy as np

from facesheet._bench.assembly import Assembly
from facesheet._bench.audience import Audience
from facesheet._calibration import procedure
from facesheet._calibration.collect import Collector
from facesheet._calibration.guide import Guide
from facesheet._calibration.journal import Journal, unwritable
from facesheet._calibration.signature import MODES
from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import CalibrationError, InputError
from facesheet._contract.types import Array
from facesheet._files.atomic import remove

log = logging.getLogger("facesheet")


def check_destination(file: Path) -> None:
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a file, such as calibration.npz.")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}. Name another.") from error


def calibrate(
    assembly: Assembly,
    look: Callable[[], Array],
    audience: Audience,
    file: Path | None,
    previous: Calibration | None,
) -> Calibration:
    guard, settings = assembly.known(assembly.guard, "mirror"), assembly.settings
    projection = assembly.known(assembly.projection, "basis")
    window = assembly.known(assembly.window, "sensor")
    method, bench = assembly.parts["calibration"], assembly.signature()
    collector = Collector(
        guard=guard,
        look=look,
        wide=projection,
        patience_s=settings.run.patience_s,
        progress=audience.calibrating,
    )
    estimator = assembly.parts.get("estimator")
    plain = estimator is not None and bool(estimator.get("keeps_exponent", False))
    guide = Guide(
        collector=collector,
        refines_exponent=not (plain or settings.drive.exponent or guard.limits.members),
        previous=previous,
        plain=plain,
        needs_offset=assembly.needs_offset,
    )

    def measure() -> Calibration:
        result = procedure.checked_fit(method, guide, projection.modes)
        audience.remark(*guide.notes)
        notes = [note for note in audience.notes() if note not in assembly.target_notes]
        info = {"bench": bench, "notes": notes, "method": method.name}
        calibration = procedure.finished(result, guard.limits, collector.projection, info)
        return attrs.evolve(calibration, _reference=window.reference)

    if file is None:
        return measure()
    check_destination(file)
    partial = file.with_name(f"{file.name}.partial")
    try:
        with closing(Journal(partial, _plan(assembly, previous))) as collector.journal:
            calibration = measure()
        if older := calibration.save(file):
            log.warning("%s existed; it is kept as %s", file, older)
    except OSError as error:
        raise unwritable(file, error) from error
    except CalibrationError:  # the frames themselves were no good
        remove(partial)
        raise
    remove(partial)
    return calibration


def _plan(assembly: Assembly, previous: Calibration | None) -> dict[str, object]:
    """All that decides a calibration's commands, but for the frames themselves."""
    assert assembly.guard is not None
    bench, settings = assembly.signature(), assembly.settings
    return {
        "modes": np.round(bench.pop(MODES), 6).tolist(),
        "bench": bench,
        "method": settings.choices["calibration"].resolved(),
        "seed": settings.seed,
        "limits": repr(assembly.guard.limits),
        "previous": previous and previous.info.get("created"),
    }
