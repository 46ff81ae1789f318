"""What a stored calibration must have in common with a bench to be used on it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from facesheet._contract.types import Array
from facesheet._flow.projection import Projection
from facesheet._flow.window import Window
from facesheet._plugins.part import Part

Signature = dict[str, Any]
MODES = "basis's set of modes"
BASIS_KEYS = "basis keys"
"""They can rebuild the basis. Only the modes that they make are compared."""


def signature(devices: Iterable[Part], window: Window, projection: Projection) -> Signature:
    """Plain values by the names that a message uses. Stored files fix these names."""
    facts: Signature = {}
    for device in devices:
        spec = device.get("spec")
        facts[device.kind] = device.name
        facts[f"{device.kind} identity"] = None if spec.identity is None else str(spec.identity)
        if device.kind == "mirror":
            facts["mirror's count of actuators"] = spec.layout.count
            facts["mirror layout"] = _digest(spec.layout.positions)
        else:
            facts[f"{device.kind} shape"] = list(spec.shape)
    facts["sensor's sight of piston"] = projection.sees_piston
    facts["window size"], facts["window origin"] = list(window.shape), list(window.origin)
    facts["window aperture"] = window.outline
    if window.obscuration:
        facts["window obscuration"] = window.obscuration
    if window.mask is not None:
        facts["window mask"] = _digest(window.mask.astype(float))
    facts["window reference"] = None if window.reference is None else _digest(window.reference)
    facts["basis"], facts["basis's count of modes"] = projection.basis.name, projection.modes
    # Options can change the modes and keep the labels, so see what they do to a fixed map.
    probe = np.sin(0.7 * np.arange(projection.valid.size) ** 1.1).reshape(window.shape)
    weights = np.sin(np.arange(1.0, 4.0)[:, None] * np.arange(1, projection.modes + 1) ** 1.3)
    facts[MODES] = (weights @ projection.coefficients(probe)).tolist()
    return facts


def difference(stored: Signature, present: Signature) -> str | None:
    """The first way in which two benches differ."""
    # The modes follow from the window, so they are blamed last.
    for name in sorted({**present, **stored}, key=lambda name: name == MODES):
        old, new = stored.get(name), present.get(name)
        if name == MODES and old is not None and new is not None:
            if not np.allclose(old, new, rtol=0, atol=1e-3 * np.abs(new).max() + 1e-12):
                return f"its {name} is not this profile's"
        elif old != new and name != BASIS_KEYS:
            if name in ("mirror layout", "window mask", "window reference"):
                return f"its {name} is not this profile's"
            return f"its {name} is {_show(old)}, and this profile's is {_show(new)}"
    return None


def _show(value: object) -> str:
    return "none" if value is None else repr(value)


def _digest(values: Array) -> str:
    rounded = np.nan_to_num(np.round(values, 6), nan=-1e9) + 0.0
    return hashlib.sha256(rounded.astype("<f8").tobytes()).hexdigest()[:16]
