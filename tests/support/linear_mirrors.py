"""The mirror `linear`, as a third party might write it: a stage or a sheet, with a diary."""

from types import SimpleNamespace

import attrs
import numpy as np
from scipy.optimize import lsq_linear

import facesheet
from support.mirror_bench import bumps

SIZE = 24


@attrs.frozen
class Options:
    across: int = 0
    """Actuators across a sheet. With none, it is a tip/tilt stage."""
    stroke_um: float = 1.0
    exponent: float = 1.0
    rest: float = 0.5
    sized: bool = True
    max_sum_abs: float | None = None
    keepable: bool = True


class Linear:
    def __init__(self, options, context):
        if options.across:
            self._layout = facesheet.Layout.grid(options.across)
            shapes = bumps(self._layout.positions, SIZE)
        else:
            self._layout = facesheet.Layout.from_positions([(0, 0), (0, 1)], neighbours=[])
            shapes = np.moveaxis(np.indices((SIZE, SIZE)) / (SIZE - 1) * 2 - 1, 0, -1)
        self.influence = options.stroke_um * shapes
        self.spec = facesheet.MirrorSpec(
            self._layout if options.sized else None,
            options.exponent,
            options.rest,
            max_sum_abs=options.max_sum_abs,
            keepable=options.keepable,
        )
        self.ground_truth, self.notes = self, []
        self.events, self.sent, self.failing = [], [], set()
        self._command = np.full(self._layout.count, options.rest)

    def _note(self, event):
        if event in self.failing:
            raise facesheet.DeviceError(f"{event} failed")
        self.events.append(event)

    def open(self):
        self._note("open")
        self.spec = attrs.evolve(self.spec, layout=self._layout)

    def apply(self, command):
        self._note("apply")
        self._command = command
        self.sent.append(command)

    def keep(self):
        self._note("keep")

    def power_down(self):
        self._note("power_down")

    def close(self):
        self._note("close")

    def surface(self):
        return self.influence @ (self._command**self.spec.exponent - 0.5)

    def floor(self, target, limits, sees_piston):
        matrix, wanted = self.influence[np.isfinite(target)], target[np.isfinite(target)]
        if not sees_piston:
            matrix, wanted = matrix - matrix.mean(axis=0), wanted - wanted.mean()
        bounds = np.array([limits.low, limits.high]) ** self.spec.exponent - 0.5
        return self.influence @ lsq_linear(matrix, wanted, bounds, "bvls").x


PLUGIN = SimpleNamespace(
    __name__="lab",
    facesheet_mirrors=facesheet.hookimpl(lambda: [facesheet.Provider("linear", Options, Linear)]),
)
