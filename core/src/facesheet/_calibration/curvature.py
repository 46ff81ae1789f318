"""What a calibration's frames show of the mirror beyond the linear model.

A loop corrects that by itself, but a command in open loop must allow for it. In a plate, a post
stiffens with its own deflection, which comes from its drive and its neighbours'. So each actuator
acts as if its step d were d + p(d, n), where n is the mean step of its neighbours. One cubic p
serves all actuators, so the frames that a linear fit leaves spare are enough to find it.
"""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from scipy import sparse

from facesheet._contract.layout import Layout
from facesheet._contract.types import Array

_POWERS = ((2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3))  # of d and of n
_FEWEST_SPARE_FRAMES = 2
_ROUNDS = 4
# The prior of each weight, in frames' worth of misfit. It settles those that no frame shows.
_PRIOR = 0.01


@attrs.frozen(eq=False)
class Curvature:
    """Turns a drive into the one that the linear model should be given in its place."""

    centre: Array
    weights: Array
    offset: Array
    """The mean of p over the frames, which the linear model's response holds already."""
    unmixing: Array
    """Takes out the part of p that the linear fit mistook for influence."""
    left: float
    """The share of the linear fit's scatter that it does not explain."""

    def straightened(self, drive: Array, around: Any) -> tuple[Array, Array]:
        """That drive, and its derivative. `around` is `neighbour_mean` of the layout."""
        own = drive - self.centre
        near = around @ own
        terms = list(zip(self.weights, _POWERS, strict=True))
        bent = own + self.weights @ _products(own, near) - self.offset
        by_own = 1 + sum(w * p * own ** (p - 1) * near**q for w, (p, q) in terms if p)
        by_near = sum(w * q * own**p * near ** (q - 1) for w, (p, q) in terms if q)
        slope = self.unmixing * by_own + (around.T @ (self.unmixing * by_near).T).T
        return self.centre + self.unmixing @ bent, slope

    def check(self, actuators: int) -> None:
        shapes = [np.shape(part) for part in attrs.astuple(self)]
        fitting = [(actuators,), (len(_POWERS),), (actuators,), (actuators, actuators), ()]
        if shapes != fitting or not np.isfinite(sum(map(np.sum, attrs.astuple(self)))):
            raise ValueError("its curvature is damaged")


def neighbour_mean(layout: Layout) -> Any:
    """A sparse matrix. At the edge, the missing neighbours count as standing still."""
    actuator, neighbour = layout.both_ways
    share = np.full(len(actuator), 1 / np.bincount(actuator).max(initial=1))
    return sparse.csr_matrix((share, (actuator, neighbour)), shape=(layout.count, layout.count))


def fit_curvature(drives: Array, seen: Array, spare: int, layout: Layout) -> Curvature | None:
    """None if the frames show none. `spare` counts those beyond a linear fit's unknowns."""
    if spare < _FEWEST_SPARE_FRAMES:
        return None
    centre = drives.mean(axis=0)
    steps, seen = (drives - centre) * (np.ptp(drives, axis=0) > 0), seen - seen.mean(axis=0)
    products = _products(steps, (neighbour_mean(layout) @ steps.T).T)
    means = products.mean(axis=1)
    products -= means[:, None]
    inverse = np.linalg.pinv(steps)
    influence = linear = inverse @ seen
    left = misfit = seen - steps @ linear
    # Seven more weights always help a little, and the more so with few frames to spare.
    enough = 1 - max(0.1, 1 / spare)
    for _ in range(_ROUNDS):
        effects = products @ influence
        effects = (effects - steps @ (inverse @ effects)).reshape(len(_POWERS), -1)
        prior = _PRIOR * float(np.sum(left**2)) / spare * np.eye(len(_POWERS))
        weights = np.linalg.lstsq(effects @ effects.T + prior, effects @ misfit.ravel(), None)[0]
        left = misfit - (weights @ effects).reshape(misfit.shape)
        if not np.sum(left**2) < enough * np.sum(misfit**2) - 1e-16 * np.sum(seen**2):
            return None
        mixing = np.eye(layout.count) + inverse @ np.tensordot(weights, products, 1)
        influence = np.linalg.solve(mixing, linear)
    share = float(np.sqrt(np.sum(left**2) / np.sum(misfit**2)))
    return Curvature(centre, weights, weights @ means, np.linalg.inv(mixing).T.astype(float), share)


def _products(own: Array, near: Array) -> Array:
    return np.array([own**p * near**q for p, q in _POWERS])
