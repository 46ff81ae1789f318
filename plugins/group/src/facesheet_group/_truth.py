"""The ground truth of simulated members, whose surfaces add."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np

import facesheet
from facesheet import Array
from facesheet_group._floor import best_surfaces

log = logging.getLogger("facesheet")


def joint_truth(mirrors: Mapping[str, facesheet.Mirror]) -> JointTruth | None:
    truths: dict[str, Any] = {
        name: getattr(mirror, "ground_truth", None) for name, mirror in mirrors.items()
    }
    if any(truth is None for truth in truths.values()):
        return None
    fields = {name: np.shape(truth.surface()) for name, truth in truths.items()}
    if len(set(fields.values())) > 1:
        log.warning("simulated members add up only if they have the same field_px: %s", fields)
        return None
    return JointTruth(truths)


class JointTruth:
    def __init__(self, truths: Mapping[str, facesheet.GroundTruth]) -> None:
        self._truths = truths

    def surface(self) -> Array:
        return _total(truth.surface() for truth in self._truths.values())

    def expose(self) -> Array:
        """What a simulated sensor's next frame shows, which a member's room may delay."""
        return _total(getattr(each, "expose", each.surface)() for each in self._truths.values())

    def floor(
        self,
        target: Array,
        limits: facesheet.DriveLimits,
        sees_piston: bool,
        free: Array | None = None,
    ) -> Array:
        if free is None:
            free = np.ones((0 if sees_piston else 1, *target.shape))
        own, truths = _members_limits(limits), self._truths

        def fit(name: str, wanted: Array) -> Array:
            return truths[name].floor(wanted, own[name], sees_piston)

        fits = [partial(fit, name) for name in truths]
        present = [truth.surface() for truth in truths.values()]
        return _total(best_surfaces(fits, present, target, free))


def _total(surfaces: Iterable[Array]) -> Array:
    total: Array = np.sum(list(surfaces), axis=0)
    return total


def _members_limits(limits: facesheet.DriveLimits) -> dict[str, facesheet.DriveLimits]:
    """Each member's limits, with its share of those that [drive] sets for the whole group."""
    own = {}
    for name, span in limits.spans.items():
        member = limits.members[name]
        steps = [step for step in (member.neighbour_step, limits.neighbour_step) if step]
        held = {n - span.start: u for n, u in limits.fixed.items() if span.start <= n < span.stop}
        own[name] = attrs.evolve(
            member,
            low=max(member.low, limits.low),
            high=min(member.high, limits.high),
            neighbour_step=min(steps, default=None),
            fixed={**member.fixed, **held},
        )
    return own
