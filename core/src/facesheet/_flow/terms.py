"""A basis's modes by their labels, or by any other names that it knows them by."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache, partial
from numbers import Real

import numpy as np

from facesheet._contract.errors import InputError, suggest
from facesheet._contract.types import Array
from facesheet._flow.projection import Projection
from facesheet._flow.readout import Readout
from facesheet._plugins.part import Part


class Terms:
    def __init__(self, basis: Part) -> None:
        self._basis = basis
        self._whole = Projection(basis, np.asarray(basis.get("support"), dtype=bool), True)
        self._readout = Readout(self._whole)
        self._label_of = lru_cache(256)(partial(basis.call_if_present, "label_of"))
        self.labels: list[str] = list(basis.get("labels"))

    def knows(self, names: Iterable[str]) -> bool:
        return all(self._label(name) in self._places for name in names)

    def surface(self, terms_um: Mapping[str, float]) -> Array:
        """The sum of these modes; NaN outside the basis's support."""
        coefficients = np.zeros(self._whole.modes)
        named: dict[int, str] = {}
        for name, height in terms_um.items():
            place = self._place(name)
            if named.setdefault(place, name) != name:
                raise InputError(f"{named[place]!r} and {name!r} are one mode. Give it once.")
            if isinstance(height, bool) or not (isinstance(height, Real) and np.isfinite(height)):
                raise InputError(f"the height of {name!r} must be a finite number, not {height!r}.")
            coefficients[place] = height
        return np.where(self._whole.valid, self._whole.synthesize(coefficients), np.nan)

    def heights(self, surface: Array, names: Iterable[str]) -> dict[str, float]:
        """How much of each of these modes a map holds, by its finite pixels."""
        places = {name: self._place(name) for name in names}
        lit = self._whole.valid & np.isfinite(surface)
        if not lit.any():
            raise InputError("the surface has no finite pixel in the aperture.")
        if not np.array_equal(lit, self._readout.valid):
            self._readout = Readout(Projection(self._basis, lit, True))
        coefficients = self._readout.of_surface(surface)
        return {name: float(coefficients[place]) for name, place in places.items()}

    @cached_property
    def _places(self) -> dict[str, int]:
        return {label: place for place, label in enumerate(self.labels)}

    def _label(self, name: str) -> str:
        name = str(name)  # from Python, a number may come as one
        return name if name in self._places else self._label_of(name) or name

    def _place(self, name: str) -> int:
        if (label := self._label(name)) not in self._places:
            names = [] if str(name).isdigit() else list(self._basis.get("names", ()))
            hint = suggest(label, names or self.labels)
            if label != str(name):
                hint = f"That one would be {label!r}."
            raise InputError(
                f"there is no mode {name!r}: those of the basis {self._basis.name!r} run from "
                f"{self.labels[0]!r} to {self.labels[-1]!r}. {hint} For other modes, set "
                'target.basis to a name such as "zernike", or to a table of options.'
            )
        return self._places[label]
