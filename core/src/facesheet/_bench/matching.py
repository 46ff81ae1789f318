"""Check that a stored calibration belongs to a bench."""

from __future__ import annotations

import logging

import attrs
import numpy as np

from facesheet._bench import offset, remembered
from facesheet._bench.assembly import Assembly
from facesheet._calibration.signature import BASIS_KEYS, MODES, difference
from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import InputError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array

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
    calibration = in_present_modes(calibration, assembly)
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


def in_present_modes(calibration: Calibration, assembly: Assembly) -> Calibration:
    """Carried over, if this bench's basis only numbers or turns the calibration's otherwise."""
    stored, present = calibration.info["bench"], assembly.signature()
    alike = all(stored.get(name) == present[name] for name in ("basis", "basis's count of modes"))
    if not alike or not difference({MODES: stored.get(MODES)}, {MODES: present[MODES]}):
        return calibration
    new, window = assembly.known(assembly.projection, "basis"), assembly.window
    assert window is not None
    try:
        old = remembered.basis(stored, assembly.settings, window, assembly.context)[1]
    except InputError:
        return calibration

    def carried(coefficients: Array) -> Array:
        return new.project(np.where(new.support, old.synthesize(coefficients), 0.0))

    probe = np.random.default_rng(0).standard_normal(new.modes)
    if not np.isclose(np.linalg.norm(carried(probe)), np.linalg.norm(probe), rtol=1e-6):
        return calibration  # it lacks some of this basis's shapes
    influence = np.array([carried(column) for column in calibration.model.influence.T]).T
    response = carried(calibration.model.response)
    model = attrs.evolve(calibration.model, influence=influence, response=response)
    bench = {**stored, MODES: present[MODES], BASIS_KEYS: present[BASIS_KEYS]}
    return attrs.evolve(calibration, model=model, info={**calibration.info, "bench": bench})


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
