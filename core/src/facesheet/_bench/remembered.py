"""The sensor's side of a bench, as a stored calibration remembers it."""

from __future__ import annotations

import math
from contextlib import suppress

import attrs
import numpy as np

from facesheet._calibration.signature import BASIS_KEYS, Signature, difference, signature
from facesheet._contract.errors import InputError
from facesheet._contract.parts import SensorSpec
from facesheet._contract.provider import Context
from facesheet._flow.projection import Projection
from facesheet._flow.window import Window
from facesheet._profile.settings import Choice, Settings
from facesheet._profile.tables import WindowTable


def sensor(facts: Signature) -> SensorSpec:
    try:
        return SensorSpec(facts["sensor shape"], bool(facts["sensor's sight of piston"]))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the calibration does not say what saw it ({error}).") from error


def window(facts: Signature) -> WindowTable:
    (rows, columns), (top, left) = facts["window size"], facts["window origin"]
    centre = top + rows // 2, left + columns // 2
    return WindowTable(
        (rows, columns), centre, facts["window aperture"], facts.get("window obscuration", 0.0)
    )


def basis(
    facts: Signature, settings: Settings, window: Window, context: Context
) -> tuple[Choice, Projection]:
    """The basis by its keys. The first calibrations hold only its name and its count of modes."""
    count, sees_piston = facts["basis's count of modes"], sensor(facts).sees_piston
    context = attrs.evolve(context, shape=window.shape, aperture=window.aperture())
    stored = {k: v for k, v in facts.get(BASIS_KEYS, {}).items() if k != "use" and v is not None}
    for keys in (stored, {"modes": math.isqrt(count)}, {"modes": count}):
        with suppress(InputError):
            choice = settings.choose_by_name("basis", facts["basis"], **keys)
            built = choice.build(context)
            valid = np.asarray(built.get("support"), dtype=bool) & window.aperture()
            found = signature([], window, projection := Projection(built, valid, sees_piston))
            modes = [name for name in found if name.startswith("basis")]
            if not difference(*({name: bench[name] for name in modes} for bench in (facts, found))):
                return choice, projection
    raise InputError(
        f"{settings.profile.source}: this needs the [basis] and [window] tables that the "
        f"calibration was made with. It has {count} modes of {facts['basis']!r}."
    )
