"""The calibration methods that move every actuator: random, push-pull and hadamard."""

from __future__ import annotations

from functools import partial

import attrs
from attrs.validators import ge, gt, le, optional

import facesheet

NAMES = ("random", "push-pull", "hadamard")


@attrs.frozen
class Options:
    samples: int | None = attrs.field(default=None, validator=optional(ge(1)))
    spread: float | None = attrs.field(default=None, validator=optional([gt(0), le(1)]))
    mean: float | None = attrs.field(default=None, validator=optional([ge(0), le(1)]))
    measure_exponent: bool = False


def _build(name: str, options: Options, context: facesheet.Context) -> object:
    from facesheet_builtins._calibration.method import FullCalibration

    return FullCalibration(name, options, context.seed)


def providers() -> list[facesheet.Provider]:
    return [facesheet.Provider(name, Options, partial(_build, name)) for name in NAMES]
