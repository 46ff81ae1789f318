"""The devices and the basis. Parts are Protocols: a plugin needs no base class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

import attrs
from attrs.validators import ge, gt, instance_of, optional

from facesheet._contract.layout import Layout
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array, Mask


def _rows_and_columns(shape: Sequence[int] | None) -> tuple[int, int] | None:
    if shape is None:
        return None
    if len(shape) != 2 or min(shape) < 1:
        raise ValueError(f"'shape' must be (rows, columns), both positive: {shape}")
    return int(shape[0]), int(shape[1])


@attrs.frozen
class MirrorSpec:
    """`layout` may be None until `open()`. The model is linear in `command ** exponent`.

    The caps are the mirror's own, on Σ |2u − 1| and Σ (2u − 1)² of a command u. A mirror that
    cannot hold a shape once closed is not `keepable`. One made of several gives their limits in
    `members`, and lists their actuators and neighbours in that order. One that another guard
    stands before gives that guard's `limits`, which [drive] can only narrow.
    """

    layout: Layout | None = attrs.field(validator=optional(instance_of(Layout)))
    exponent: float = attrs.field(default=1.0, validator=gt(0))
    rest: float | Sequence[float] | Array = attrs.field(default=0.0, eq=False)
    settle_s: float = attrs.field(default=0.0, validator=ge(0))
    identity: str | None = None
    max_sum_abs: float | None = attrs.field(default=None, validator=optional(gt(0)), kw_only=True)
    max_sum_of_squares: float | None = attrs.field(
        default=None, validator=optional(gt(0)), kw_only=True
    )
    keepable: bool = attrs.field(default=True, kw_only=True)
    members: Mapping[str, DriveLimits] = attrs.field(factory=dict, kw_only=True, hash=False)
    limits: DriveLimits | None = attrs.field(default=None, kw_only=True)


@attrs.frozen
class SensorSpec:
    """`shape` is the surface's (rows, columns), and may be None until `open()`."""

    shape: tuple[int, int] | None = attrs.field(converter=_rows_and_columns)
    sees_piston: bool = True
    identity: str | None = None


@attrs.frozen
class CameraSpec:
    """`shape` may be None until `open()`. `full_scale` is the count of a saturated pixel."""

    shape: tuple[int, int] | None = attrs.field(converter=_rows_and_columns)
    full_scale: float = attrs.field(validator=gt(0))
    identity: str | None = None


class _Device(Protocol):
    """Any device may add `notes`: sentences that the record and the report carry."""

    def open(self) -> None:
        """Connect. After a failure, hold nothing: `close()` is then not called."""

    def close(self) -> None:
        """Release the device, and nothing more."""


class Mirror(_Device, Protocol):
    """May add `ground_truth`, and two calls that come just before `close()`.

    `power_down()` follows the rest command. `keep()` comes instead of both when the last command
    is to stay on, for a mirror whose `close()` would otherwise undo it.
    """

    @property
    def spec(self) -> MirrorSpec: ...

    def apply(self, command: Array) -> None:
        """Send one float64 value in [0, 1] to each actuator. The guard has checked them."""


class Sensor(_Device, Protocol):
    @property
    def spec(self) -> SensorSpec: ...

    def measure(self) -> Array:
        """A fresh surface in µm, [row, column], positive toward the light, NaN for no data."""


class Camera(_Device, Protocol):
    @property
    def spec(self) -> CameraSpec: ...

    def grab(self) -> Array:
        """A 2-D frame of counts, of any real type, exposed after this call began."""


class Basis(Protocol):
    """Modes that are orthonormal under the mean over `support`."""

    @property
    def labels(self) -> Sequence[str]: ...

    @property
    def support(self) -> Mask: ...

    def project(self, surface: Array) -> Array:
        """The coefficients of a finite map of the window's shape."""

    def synthesize(self, coefficients: Array) -> Array:
        """The map that has these coefficients."""


class GroundTruth(Protocol):
    """What only a simulated mirror knows. Estimators and controllers never see it."""

    def surface(self) -> Array:
        """The present surface over the whole field, in µm and free of noise."""

    def floor(self, target: Array, limits: DriveLimits, sees_piston: bool) -> Array:
        """The nearest surface to `target` that an allowed command gives.

        Both cover the whole field, and `target` is NaN where it does not count.
        """
