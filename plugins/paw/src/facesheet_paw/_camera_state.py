"""Whether an open camera is as it was when it was aligned."""

import contextlib
import json
import math
from typing import Any

from numpy.typing import NDArray

import facesheet
from facesheet_paw._alignment import Alignment
from facesheet_paw._slopes import SlopeReader

_PLAIN = {"reverse_x": False, "reverse_y": False, "binning": [1, 1], "decimation": [1, 1]}
_FLIPS = {"x": (1, -1), "y": (-1, 1), "x and y": (-1, -1)}
_BETTER = 0.85  # of a misfit, which a few thousand pixels give to 3%


def describe(camera: Any) -> dict[str, Any]:
    """What dark and flat fields depend on, as JSON gives it back."""
    spec, settings = camera.spec, dict(getattr(camera, "settings", None) or {})
    settings.pop("average", None)  # it changes only the noise
    facts = {"identity": spec.identity, "shape": spec.shape, "full_scale": float(spec.full_scale)}
    described: dict[str, Any] = json.loads(json.dumps({**settings, **facts}, default=str))
    return described


def mismatch(alignment: Alignment, camera: Any) -> str | None:
    """The first setting that differs."""
    stored = {**alignment.info["camera"], "shape": list(alignment.frame_shape)}
    present = describe(camera)
    # Binning changes the size too, and is the cause to name.
    for name in sorted(present, key=lambda name: name not in _PLAIN):
        old, new = stored.get(name, present[name]), present[name]
        numbers = isinstance(old, float) and isinstance(new, float)
        if old != new and not (numbers and math.isclose(old, new, rel_tol=1e-6)):
            return f"the camera's {name} was {old}, and is now {new}"
    return None


def unrecorded(alignment: Alignment, camera: Any) -> dict[str, Any]:
    """The camera's flips and binning, if the alignment is of a driver that did not report them."""
    present = describe(camera)
    names = (name for name in _PLAIN if name in present and name not in alignment.info["camera"])
    return {name: present[name] for name in names}


def unusual(settings: dict[str, Any]) -> list[str]:
    return [f"{name} = {value}" for name, value in settings.items() if value != _PLAIN[name]]


def mismatch_in(frame: NDArray[Any], slopes: SlopeReader, settings: dict[str, Any]) -> str | None:
    """What a frame says of `unrecorded` settings. Flat fields and shifts fit it one way up only."""
    misfit, flipped = slopes.misfit(frame), dict.fromkeys(_FLIPS, math.inf)
    for name, (down, across) in _FLIPS.items():
        with contextlib.suppress(facesheet.FrameError):
            flipped[name] = slopes.misfit(frame[::down, ::across])
    best = min(flipped, key=flipped.__getitem__)
    if flipped[best] < _BETTER * misfit:
        return f"the camera's frames have been flipped in {best} since"
    if unusual(settings) and not misfit < _BETTER * flipped[best]:
        return (
            f"the camera has {' and '.join(unusual(settings))}, and neither the file nor the "
            "frames show that it had that when it was aligned"
        )
    return None
