"""Give a bench its calibration: measure one, or check that a stored one belongs to it."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import attrs
import numpy as np

from facesheet._bench import offset
from facesheet._bench.assembly import Assembly
from facesheet._bench.audience import Audience
from facesheet._calibration import procedure
from facesheet._calibration.collect import Collector
from facesheet._calibration.guide import Guide
from facesheet._calibration.journal import Journal, unwritable
from facesheet._calibration.signature import difference
from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import CalibrationError, InputError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array
from facesheet._files.atomic import remove

log = logging.getLogger("facesheet")

_SIGHT = ("sensor", "camera")
# Whoever follows a moved pupil changes these: a sensor's identity may hold its alignment.
_FOLLOW_THE_PUPIL = ("window origin", "sensor identity")


def is_revised(assembly: Assembly) -> bool:
    """Whether the method takes the bench's calibration only as the start of a new one."""
    method = assembly.parts.get("calibration")
    return method is not None and bool(method.get("revises", False))


def check_match(calibration: Calibration, assembly: Assembly, opened: bool) -> Calibration:
    """Refuse another bench's calibration, and return this one's under the present reference."""
    settings = assembly.settings
    settings.require("mirror", *(["basis"] if settings.has("sensor") else []))
    stored, present = dict(calibration.info["bench"]), assembly.signature()
    if "sensor" not in present or assembly.waiting:  # it is used in open loop
        for facts in (stored, present):
            for name in [name for name in facts if name.startswith(_SIGHT)]:
                del facts[name]
    if not opened:  # a device may read its identity only when it opens
        stored.update({k: None for k, v in present.items() if k.endswith("identity") and v is None})
    if calibration.info.get("method") == "import":  # which may have met no device
        unmet = [name for name in present if name.endswith("identity") or name.startswith(_SIGHT)]
        stored.update({name: present[name] for name in unmet if stored.get(name) is None})
    stored[offset.REFERENCE] = present[offset.REFERENCE]
    if is_revised(assembly) or assembly.guard is None:  # the method is built with the guard
        stored.update({name: present[name] for name in _FOLLOW_THE_PUPIL if name in present})
    if found := difference(stored, present):
        raise InputError(
            f"the calibration is for another bench: {found}. "
            "Use the profile that it was made with, or calibrate again."
        )
    if is_revised(assembly):
        return calibration
    if assembly.guard is not None:
        _check_fixed(calibration, assembly.guard.limits)
    asked = assembly.settings.drive.exponent
    if opened and asked is not None and asked != calibration.exponent:
        log.warning("using the calibration's exponent %g, not drive.exponent", calibration.exponent)
    return offset.under_present_reference(calibration, assembly)


def _check_fixed(calibration: Calibration, limits: DriveLimits) -> None:
    """The model knows nothing of an actuator that was held still, but where it was."""
    then = attrs.evolve(limits, exponent=calibration.exponent).to_command(calibration.model.drive)
    low, high = limits.command_range
    for actuator in calibration.info.get("fixed", ()):
        if not np.allclose([low[actuator], high[actuator]], then[actuator], rtol=0, atol=1e-6):
            raise InputError(
                f"the calibration was made with actuator {actuator} held at {then[actuator]:g}. "
                "Hold it there with drive.fixed, or calibrate again."
            )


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
    guard, projection, settings = assembly.guard, assembly.projection, assembly.settings
    assert guard is not None
    assert projection is not None
    window = assembly.window
    assert window is not None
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
        return attrs.evolve(calibration, reference=window.reference)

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
        "modes": np.round(bench.pop("basis's set of modes"), 6).tolist(),
        "bench": bench,
        "method": settings.choices["calibration"].resolved(),
        "seed": settings.seed,
        "limits": repr(assembly.guard.limits),
        "previous": previous and previous.info.get("created"),
    }
