"""The error of the latest frames in a few numbers each, from which a report can tell its cause."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from facesheet._contract.limits import DriveLimits
from facesheet._contract.outputs import Frame
from facesheet._contract.solver import BoundedSolver
from facesheet._contract.types import Array
from facesheet._flow.free import FreeShapes
from facesheet._flow.projection import Projection

_FRAMES = 2048
_MIXTURES = 24
_LAST_ERRORS = 16
# Below this share of a usual actuator's strength, a shape costs more stroke than it is worth.
_FAINT = 0.1


class Trace:
    """Its channels are piston and tilt, then random mixtures of all other shapes.

    Their squares add up to the mean square over the pupil: exactly for the first kind, and on
    average for the second. A frame costs two thin products.
    """

    def __init__(self, projection: Projection, influence: Array) -> None:
        self._projection, self._influence = projection, influence
        self._to_nm = projection.rms_nm_per_um
        rigid = FreeShapes(["piston", "tilt"], projection.valid).maps
        _, sizes, rigid = np.linalg.svd(
            [self._to_nm * projection.coefficients(shape) for shape in rigid], full_matrices=False
        )
        rigid, modes = rigid[sizes > 500], projection.modes  # half of a shape of 1 µm
        mixtures = np.eye(modes) if modes <= _MIXTURES else _signs(modes) / math.sqrt(_MIXTURES)
        self._rigid = len(rigid)
        self._channels = self._to_nm * np.vstack([rigid, mixtures - mixtures @ rigid.T @ rigid])
        self._by_drive = self._channels @ influence
        self._errors, self._made = np.empty((2, _FRAMES, len(self._channels)))
        self._sizes = np.empty((_FRAMES, 2))
        self.restart()

    def restart(self) -> None:
        self._count = 0
        self._last: deque[Array] = deque(maxlen=_LAST_ERRORS)
        self._frames: deque[Frame] = deque(maxlen=2)

    def see(self, frame: Frame, drive: Array, error: Array) -> None:
        row = self._count % _FRAMES
        self._channels.dot(error, self._errors[row])
        self._by_drive.dot(drive, self._made[row])
        self._sizes[row] = frame.rms_nm, frame.control_error_nm
        self._last.append(error)
        self._frames.append(frame)
        self._count, self._drive = self._count + 1, drive

    def arrays(self, limits: DriveLimits) -> dict[str, Any]:
        """Of the later half of this target's frames, when the loop should have settled."""
        frames = min(max(self._count // 2, 2), _FRAMES)
        if frames > self._count:
            return {}
        rows = np.arange(self._count - frames, self._count) % _FRAMES
        errors, open_loop = self._errors[rows], self._errors[rows] - self._made[rows]
        return {
            "closed_nm": errors.astype(np.float32),
            "open_nm": (open_loop - open_loop.mean(axis=0)).astype(np.float32),
            "rigid_channels": self._rigid,
            "rms_nm": self._sizes[rows, 0],
            "modal_nm": self._sizes[rows, 1] * self._to_nm / 1e3,
            "fine_noise_nm": self._fine_noise_nm(),
            "removable_share": self._removable(np.mean(list(self._last)[-frames:], axis=0), limits),
        }

    def _fine_noise_nm(self) -> float:
        """What changes from one frame to the next in shapes that the basis does not hold."""
        change = 1e3 * (self._frames[1].surface - self._frames[0].surface)
        change, modal = change[np.isfinite(change)], self._to_nm * (self._last[-1] - self._last[-2])
        return math.sqrt(max(float(change @ change / (change.size or 1) - modal @ modal), 0.0) / 2)

    def _removable(self, error: Array, limits: DriveLimits) -> float:
        """The share of a squared error that the calibration expects an allowed step to remove."""
        gram, pull = self._influence.T @ self._influence, -self._influence.T @ error
        damping = _FAINT**2 * float(np.percentile(gram.diagonal(), 90))
        best = BoundedSolver(limits).solve(gram, pull, self._drive, damping, self._frames[1].stuck)
        step = best - self._drive
        return float(np.clip(step @ (2 * pull - gram @ step) / (error @ error + 1e-300), 0, 1))


def _signs(modes: int) -> Array:
    return 2.0 * np.random.default_rng(0).integers(2, size=(_MIXTURES, modes)) - 1
