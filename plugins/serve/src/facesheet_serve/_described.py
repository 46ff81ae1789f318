"""What does not change from frame to frame, in the types of JSON."""

from __future__ import annotations

from typing import Any

import facesheet


def describe(
    bench: facesheet.Bench, rest: facesheet.Array, modes: list[str] | None
) -> dict[str, Any]:
    """`modes` is None for a bench that has no window."""
    limits, calibration = bench.limits, bench.calibration
    lowest, highest = limits.command_range
    suspects = {} if calibration is None else calibration.suspects()
    return {
        "sensor": bench.sensor is not None,
        "calibrated": calibration is not None,
        "window": None if modes is None else bench.target.shape,
        "modes": modes or [],
        "identity": bench.mirror.spec.identity,
        "rest": rest.tolist(),
        "lowest": lowest.tolist(),
        "highest": highest.tolist(),
        "limits": _limits(limits),
        "suspects": {str(actuator): state for actuator, state in suspects.items()},
    }


def _limits(limits: facesheet.DriveLimits) -> dict[str, Any]:
    layout = limits.layout
    plain = ("low", "high", "exponent", "neighbour_step", "max_sum_abs", "max_sum_of_squares")
    return {
        "positions": layout.positions.tolist(),
        "neighbours": layout.neighbours.tolist(),
        "grid": None if layout.mask is None else layout.mask.tolist(),
        **{name: getattr(limits, name) for name in plain},
        "fixed": {str(actuator): value for actuator, value in limits.fixed.items()},
        "members": {name: _limits(member) for name, member in limits.members.items()},
    }
