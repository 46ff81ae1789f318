"""`sim-segmented`: square segments that move in piston, each on its own."""

import math

import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet import Array
from facesheet_sim._field import Field, layout_of
from facesheet_sim._mirror import SimulatedMirror, truth_of
from facesheet_sim._options import SegmentedOptions

# A parallel-plate actuator gains on its spring as the gap closes.
_SOFTENING = 0.2


def build(options: SegmentedOptions, context: facesheet.Context) -> SimulatedMirror:
    layout = layout_of(options)
    context.reserve(64.0 * math.prod(options.field_px) + 300.0 * layout.count**2, "this mirror")
    spec = facesheet.MirrorSpec(layout, exponent=2.0)
    return SimulatedMirror(
        options, spec, lambda field: Segments(layout, field, options.stroke_um), context.seed
    )


class Segments:
    def __init__(self, layout: facesheet.Layout, field: Field, stroke_um: float) -> None:
        assert layout.mask is not None
        self._stroke_um, self._count = stroke_um, layout.count
        # The frame around the segments has the number `count`.
        numbers = np.full(np.add(layout.mask.shape, 2), layout.count)
        numbers[1:-1, 1:-1][layout.mask] = np.arange(layout.count)
        cells = (
            np.clip(np.floor(along + size / 2 + 1e-9).astype(np.intp), 0, size - 1)
            for along, size in zip(field.pixels_on_mirror(), numbers.shape, strict=True)
        )
        self._segment = numbers[tuple(cells)]

    def deflect(self, force: Array) -> Array:
        return self._stroke_um * force * (1 + _SOFTENING * (force - 1))

    def slope(self, force: Array, deflection: Array) -> Array:
        return np.diag(self._stroke_um * (1 + _SOFTENING * (2 * force - 1)))

    def render(self, deflection: Array) -> Array:
        field: Array = np.append(deflection, 0.0)[self._segment]
        return field

    def gather(self, field: Array) -> Array:
        return np.bincount(self._segment.ravel(), field.ravel(), self._count + 1)[:-1].astype(float)

    def sample(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Array:
        segment = self._segment[np.ix_(rows, columns)].reshape(-1, 1)
        return np.asarray(segment == np.arange(self._count), dtype=float)


def smooth_truth_of(context: facesheet.Context) -> facesheet.GroundTruth:
    """The simulated mirror, for a camera whose sensor measures slopes."""
    truth = truth_of(context)
    if isinstance(getattr(context.mirror, "mechanics", None), Segments):
        raise facesheet.OptionError(
            "its sensor measures slopes, and segments that move in piston have none. "
            'Use sensor.use = "sim-surface", or mirror.use = "sim-mems".'
        )
    return truth
