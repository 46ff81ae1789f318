"""A model's offset: the surface at its drive, less the reference.

The influence does not depend on the reference, so a calibration outlives a change of that.
`info["offset"]` is "untried" for an imported model, and "unknown" if the offset is known wrong.
"""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from facesheet._bench.assembly import Assembly
from facesheet._calibration.stored import Calibration
from facesheet._contract.control import Model
from facesheet._contract.errors import ControlError, FrameError, InputError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array, Mask
from facesheet._flow.aim import Aim
from facesheet._flow.projection import Projection

REFERENCE = "window reference"
_TRIAL_STEP = 0.03  # of the range: gentle enough for any sensor, and summed over all actuators
# A loop converges for a true gain between 0 and 2, and learns its way from somewhat beyond.
_LEAST_GAIN, _MOST_GAIN = 0.25, 4.0


def under_present_reference(calibration: Calibration, assembly: Assembly) -> Calibration:
    """A calibration that matches the bench in all else, as it would be with this reference."""
    window, wide, settings = assembly.window, assembly.projection, assembly.settings
    assert window is not None
    assert wide is not None
    if calibration.info.get("offset") == "untried":  # what was assumed in importing it still holds
        for remark in calibration.info["notes"]:
            assembly.files.add(remark)
    old, new = calibration._reference, window.reference
    stored, present = calibration.info["bench"].get(REFERENCE), assembly.signature()[REFERENCE]
    if stored == present:
        return calibration if old is not None else attrs.evolve(calibration, _reference=new)
    if not {"sensor", "window", "reference"} & set(settings.profile.tables):
        return calibration  # a profile of the mirror alone takes the rest from its calibration
    before = np.zeros(window.shape) if old is None else old
    after = np.zeros(window.shape) if new is None else new
    if not (calibration.valid & np.isfinite(after)).any():
        raise InputError("the reference has no data where the calibration has. Check both.")
    model, seen = _narrowed(calibration, wide, np.isfinite(after))
    model = attrs.evolve(model, response=model.response + seen.coefficients(before - after))
    info = {**calibration.info, "bench": {**calibration.info["bench"], REFERENCE: present}}
    if lacking := np.count_nonzero(wide.valid & np.isfinite(after) & ~np.isfinite(before)):
        assembly.files.add(
            f"the calibration's reference had no data on {lacking / wide.pixels:.0%} of the "
            "aperture, which therefore stays uncontrolled. Calibrate again to include it."
        )
    if stored is not None and old is None:  # the first calibrations hold only its digest
        info["offset"] = "unknown"
    else:
        assembly.files.add("the calibration had another reference, and is shifted to this one.")
    return attrs.evolve(calibration, model=model, valid=seen.valid, _reference=new, info=info)


def require_known(calibration: Calibration) -> None:
    """Before a command in open loop."""
    if calibration.info.get("offset") == "unknown":
        raise InputError(
            "the calibration was made with another reference, which it does not hold, so only a "
            "sensor can find the shift. Do one `facesheet run` with it, under either reference, "
            "and give that run's folder as the calibration."
        )


def measured(
    calibration: Calibration,
    assembly: Assembly,
    limits: DriveLimits,
    look: Callable[[], Array],
) -> Calibration:
    """With the offset taken from frames. A model that no frame has checked gets a trial step."""
    guard, wide = assembly.guard, assembly.projection
    assert guard is not None
    assert wide is not None
    centre = guard.send(limits.to_command(calibration.model.drive))
    frames = [look(), look()]
    seen_by_sensor = np.isfinite(frames[0]) | np.isfinite(frames[1])
    if not (calibration.valid & seen_by_sensor).any():
        raise FrameError("the sensor has no data where the calibration has. Check the light.")
    model, seen = _narrowed(calibration, wide, seen_by_sensor)
    first, second = map(seen.coefficients, frames)
    drive, response, noise = limits.to_drive(centre), (first + second) / 2, second - first
    info = {name: fact for name, fact in calibration.info.items() if name != "offset"}
    remark = "the calibration did not hold the mirror's shape, so that was measured."
    if calibration.info["offset"] == "untried":
        low, high = limits.command_range
        signs = np.random.default_rng(assembly.settings.seed).choice([-1, 1], len(centre))
        step = limits.to_drive(guard.send(centre + _TRIAL_STEP * (high - low) * signs)) - drive
        foretold, found = model.influence @ step, seen.coefficients(look()) - response
        gain = _gain(foretold, found, noise)
        guard.send(centre)
        remark = f"the imported model foretold a trial step, which was {gain:.2f} times its size."
        model = _doubted(model, step, found - gain * foretold, noise)
    assembly.files.add(remark)
    model = attrs.evolve(model, response=response + model.influence @ (model.drive - drive))
    return attrs.evolve(calibration, model=model, valid=seen.valid, info=info)


def _gain(foretold: Array, found: Array, noise: Array) -> float:
    size = max(float(foretold @ foretold), 1e-30)
    gain, doubt = float(found @ foretold) / size, 3 * abs(float(noise @ foretold)) / size
    if not _LEAST_GAIN - doubt < gain < _MOST_GAIN + doubt:
        alike = float(found @ foretold) / max(np.sqrt(size) * np.linalg.norm(found), 1e-30)
        cure = (
            "Import it again with the right --unit, or the size and sign of its pokes as --per."
            if abs(alike) > 0.7
            else "Check that its maps lie as the sensor's do, not turned or flipped, that its "
            "actuators are in this mirror's order, and that --delay is given for a late sensor."
        )
        raise ControlError(
            f"the imported model does not fit this bench: a trial step came out {gain:.2g} times "
            f"as it foretold, with a correlation of {alike:.2f}. {cure}"
        )
    return gain


def _doubted(model: Model, step: Array, miss: Array, noise: Array) -> Model:
    """With the errors that the trial showed, which a fit would have found from its residuals."""
    missed, per_frame = float(miss @ miss), float(noise @ noise) / 2
    # The miss holds the noise of one frame, and of the mean of two.
    uncertainty = (max(missed - 1.5 * per_frame, 0.0) / max(float(step @ step), 1e-30)) ** 0.5
    scatter = max(missed, per_frame) ** 0.5
    return attrs.evolve(model, uncertainty=max(uncertainty, model.uncertainty), scatter=scatter)


def _narrowed(calibration: Calibration, wide: Projection, known: Mask) -> tuple[Model, Projection]:
    projection = Projection(wide.basis, calibration.valid, wide.sees_piston)
    aim = Aim(np.where(known, 0.0, np.nan), (), (calibration.model, projection))
    return aim.model(), aim.projection
