"""One influence function for all actuators, as a sum of terms that can take any smooth shape."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from facesheet import Array

Offsets = NDArray[np.complex64]
"""From an actuator, on the mirror and in pitches, as row + 1j * column."""
Singles = NDArray[np.float32]

_NARROWEST, _WIDENING = 0.2, 1.45
# Elliptical, square and hexagonal outlines: harmonics of the angle, on rings of these radii.
_HARMONICS, _RINGS = (2, 4, 6), (0.55, 1.0)
_RING_REACH = 2.5
_TABLE = 8192


@attrs.frozen(eq=False)
class Shape:
    widths: Array
    """Of the round terms, which are Gaussians."""
    weights: Array
    """For each term, in µm for a unit of drive."""

    @classmethod
    def blank(cls, radius: float) -> Shape:
        """Terms that reach across a mirror of this radius."""
        count = np.log(max(3.5, radius / 2) / _NARROWEST) / np.log(_WIDENING)
        widths = _NARROWEST * _WIDENING ** np.arange(np.ceil(count) + 1)
        return cls(widths, np.zeros(len(widths) + 2 * len(_HARMONICS) * len(_RINGS)))

    def expected(self) -> Array:
        """How large each weight may be, against the peak. Wide terms have a bounded volume."""
        rings = np.full(len(self.weights) - len(self.widths), 0.1)
        return np.concatenate([1 / (1 + self.widths**2), rings])

    def effects(self, offsets: Offsets, pushes: Array, blur: float) -> Array:
        """Each term's surface, [term, frame, point], under these pushes, [frame, actuator]."""
        squared, single = _squared(offsets), pushes.astype(np.float32)
        effects = [single @ term.T for term in self._round_terms(squared, blur)]
        near = np.nonzero(squared < _RING_REACH**2)
        spread = np.zeros_like(squared)
        for term in _ring_terms(offsets[near]):
            spread[near] = term
            effects.append(single @ spread.T)
        return np.array(effects, dtype=float)

    def at(self, offsets: Offsets, blur: float = 0.0) -> Singles:
        """The heights, as seen through a Gaussian blur of this variance."""
        squared = _squared(offsets)
        heights = self._tabulated(squared, self.weights[: len(self.widths)], blur)
        near = squared < _RING_REACH**2
        rings = zip(self.weights[len(self.widths) :], _ring_terms(offsets[near]), strict=True)
        heights[near] += sum(np.float32(weight) * term for weight, term in rings)
        return heights

    def slopes(self, offsets: Offsets, blur: float) -> tuple[Singles, Singles]:
        """Of the round terms, along the rows and the columns."""
        weights = -self.weights[: len(self.widths)] / (self.widths**2 + blur)
        radial = self._tabulated(_squared(offsets), weights, blur)
        return radial * offsets.real, radial * offsets.imag

    def _round_terms(self, squared: Singles, blur: float) -> Iterator[Singles]:
        for width in self.widths.tolist():
            variance = width**2 + blur
            term = squared * np.float32(-0.5 / variance)
            np.maximum(term, -30, out=term)  # denormal numbers are slow
            np.exp(term, out=term)
            term *= np.float32(width**2 / variance)
            yield term

    def _tabulated(self, squared: Singles, weights: Array, blur: float) -> Singles:
        # Even steps in the root of the distance are finest where the shape is steepest.
        step = (6 * self.widths[-1]) ** 0.5 / _TABLE
        nodes = (((np.arange(_TABLE) + 0.5) * step) ** 4).astype(np.float32)
        table = (weights @ np.array(list(self._round_terms(nodes, blur)))).astype(np.float32)
        index = np.sqrt(np.sqrt(squared)) * np.float32(1 / step)
        values: Singles = table.take(index.astype(np.intp), mode="clip")
        return values


def _squared(offsets: Offsets) -> Singles:
    return offsets.real**2 + offsets.imag**2


def _ring_terms(offsets: Offsets) -> Iterator[Singles]:
    squared = _squared(offsets)
    for radius in _RINGS:
        double = offsets**2 / np.float32(radius**2)
        falling = np.exp(1 - squared / np.float32(radius**2))
        # Each peaks at 1, on its ring.
        term = step = double * falling
        for _ in _HARMONICS:
            yield term.real
            yield term.imag
            term = term * step
