"""A reference holds only for a camera that lays its pixels out as it then did."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import facesheet
from facesheet_shack_hartmann._points import Counts, as_counts
from facesheet_shack_hartmann._tracker import Tracker

_AS_DELIVERED = {"reverse_x": False, "reverse_y": False, "binning": [1, 1], "decimation": [1, 1]}
_CLEARLY_BETTER = 0.5
_CURE = "Set the camera back, or take a new reference with `facesheet align`."


def state_of(camera: Any) -> dict[str, Any]:
    """As JSON gives it back. Brightness is left out, as it moves no spot."""
    settings = {**getattr(camera, "settings", {}), "identity": camera.spec.identity}
    keys = [key for key in (*_AS_DELIVERED, "offset_px", "identity") if key in settings]
    state = {key: np.asarray(settings[key]).tolist() for key in keys if settings[key] is not None}
    return dict(json.loads(json.dumps(state, default=str)))


def check_same(file: Path, then: dict[str, Any], now: dict[str, Any]) -> None:
    changes = [
        f"{key} was {json.dumps(then[key])}, and is {json.dumps(value)}"
        for key, value in now.items()
        if then.get(key, value) != value
    ]
    if changes:
        raise facesheet.OptionError(
            f"sensor.reference: the camera has changed since {file} was taken: "
            f"{'; '.join(changes)}. {_CURE}"
        )


def unusual(now: dict[str, Any]) -> list[str]:
    return [key for key, plain in _AS_DELIVERED.items() if now.get(key, plain) != plain]


def check_by_spots(
    file: Path, keys: list[str], frame: Counts, new_tracker: Callable[[], Tracker]
) -> None:
    """With no record of the camera, the spots must show that it was flipped or binned then, too."""

    def misfit(view: Counts) -> float:
        tracker = new_tracker()
        try:
            moved, found, _ = tracker.shifts(as_counts(view))
        except facesheet.FrameError:
            return math.inf
        distances = np.where(found, np.abs(moved), tracker.reference.lattice.pitch / 2)
        return math.sqrt(np.mean(distances**2))

    axes = [axis for axis, key in enumerate(("reverse_y", "reverse_x")) if key in keys]
    if not misfit(frame) < _CLEARLY_BETTER * (
        misfit(np.flip(frame, tuple(axes))) if axes else math.inf
    ):
        raise facesheet.OptionError(
            f"sensor.reference: the camera has {' and '.join(keys)} set. {file} does not record "
            f"whether it had then, and the spots do not show it. {_CURE}"
        )
