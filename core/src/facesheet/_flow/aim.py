"""A target as the loop pursues it: on which pixels, and in which coefficients."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cached_property

import attrs
import numpy as np

from facesheet._contract.control import Model
from facesheet._contract.errors import InputError
from facesheet._contract.later import later
from facesheet._contract.types import Array, read_only
from facesheet._flow.projection import Projection
from facesheet._flow.readout import Readout


class Aim:
    """It shares the projection of the aim `before`, if the same pixels and shapes count."""

    def __init__(
        self,
        target: Array,
        ignore: Collection[str],
        calibrated: tuple[Model, Projection],
        before: Aim | None = None,
    ) -> None:
        self._asked, self._ignore, self._calibrated = target, set(ignore), calibrated
        wide = calibrated[1]
        valid = wide.valid & np.isfinite(target)
        if not valid.any():
            raise InputError("the target has no pixel where the sensor has data. Check the window.")
        self.projection: Projection
        self.readout: Readout
        if before and before._ignore == self._ignore and (valid == before.projection.valid).all():
            self.projection, self.readout = before.projection, before.readout
        else:
            self.projection = Projection(wide.basis, valid, wide.sees_piston, ignore)
            self.readout = Readout(self.projection)
        self.target = read_only(np.where(valid, target, np.nan))
        self.wanted = read_only(self.projection.coefficients(target))

    def model(self) -> Model:
        """The calibration's model, as this projection would have shown it."""
        model, counted = self._narrowed(), self.projection.counted
        return attrs.evolve(
            model, influence=counted(model.influence), response=counted(model.response)
        )

    def whole(self, learned: Model) -> Model:
        """A model that was learned without the ignored shapes, with the calibration's put back."""
        ignored = self.projection.ignored
        if not len(ignored):
            return learned
        first = self._narrowed()
        influence = ignored @ first.influence
        response = ignored @ first.response + influence @ (learned.drive - first.drive)
        return attrs.evolve(
            learned,
            influence=self.projection.counted(learned.influence) + ignored.T @ influence,
            response=self.projection.counted(learned.response) + ignored.T @ response,
        )

    def reported(self, surface: Callable[[], Array], projected: Array) -> tuple[Array, Array]:
        """A frame's coefficients and the target's, for a `Frame`. A fit waits until it is read."""
        if not self.readout.needed:
            return projected, self.wanted

        def fitted() -> Array:
            return read_only(self._fitted_target + self.readout.of_error(surface() - self.target))

        return later(fitted), later(lambda: self._fitted_target)

    @cached_property
    def _fitted_target(self) -> Array:
        return read_only(self.readout.of_target(self._asked))

    def _narrowed(self) -> Model:
        """The model as fewer pixels would have shown it."""
        model, wide = self._calibrated
        if self.projection.pixels == wide.pixels:
            return model
        narrow = Projection(wide.basis, self.projection.valid, wide.sees_piston)

        def seen(coefficients: Array) -> Array:
            return narrow.coefficients(wide.synthesize(coefficients))

        influence = np.array([seen(column) for column in model.influence.T]).T
        return attrs.evolve(model, influence=influence, response=seen(model.response))
