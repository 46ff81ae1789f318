"""Targets as clients give them, and the modes that get a slider."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Mapping

import numpy as np

import facesheet
from facesheet import Array

_ZERNIKES = (
    *("tilt-x", "tilt-y", "defocus", "astigmatism-x", "astigmatism-y", "coma-x", "coma-y"),
    *("trefoil-x", "trefoil-y", "spherical", "secondary-astigmatism-x", "secondary-astigmatism-y"),
    *("quadrafoil-x", "quadrafoil-y"),
)
_NO_PISTON = 1e-3  # of a shape's RMS


class Targets:
    """For an open bench that has a window."""

    def __init__(self, bench: facesheet.Bench) -> None:
        self._bench, self._ignored, self._stated = bench, bench.ignored, _stated_free(bench)
        self._basis: str | None = None
        self.modes: list[str] = []
        """Zernike's by name, or else the first of the bench's own."""
        own = () if bench.basis is None else bench.basis.labels
        count = min(len(_ZERNIKES), bench.limits.layout.count)
        for basis, names in (("zernike", _ZERNIKES), (None, own)):
            with contextlib.suppress(facesheet.InputError):
                bench.surface_of(dict.fromkeys(names[:count], 0.0), basis)
                self._basis, self.modes = basis, list(names[:count])
                break

    def terms_of(self, surface: Array) -> dict[str, float]:
        try:
            heights = self._bench.terms_of(surface, self.modes, self._basis)
        except facesheet.InputError:  # it has no basis, or no pixel
            return {}
        return {name: round(height, 7) + 0.0 for name, height in heights.items()}

    def from_terms(self, terms_um: Mapping[str, float]) -> tuple[Array, Collection[str]]:
        """The map, and its free shapes."""
        bench = self._bench
        surface = bench.surface_of(terms_um, self._basis_of(terms_um)) if terms_um else self._flat()
        return surface, {*self._stated, "piston"} if _is_level(surface) else self._stated

    def merged(self, terms_um: Mapping[str, float]) -> tuple[Array, Collection[str]]:
        """The present target, with these modes at new heights."""
        bench, basis = self._bench, self._basis_of(terms_um)
        now = bench.terms_of(bench.target, terms_um, basis)
        change = {name: height - now[name] for name, height in terms_um.items()}
        surface, free = bench.target + bench.surface_of(change, basis), set(bench.ignored)
        if _is_level(surface):
            free.add("piston")
        elif "piston" not in self._stated and not _is_level(bench.surface_of(terms_um, basis)):
            free.discard("piston")
        return surface, free

    def from_map(self, surface: Array) -> tuple[Array, Collection[str]]:
        return surface, self._ignored

    def _flat(self) -> Array:
        return np.zeros(self._bench.target.shape)

    def _basis_of(self, names: Collection[str]) -> str | None:
        """The profile's. A word that it does not know is the sliders', but a number never is."""
        try:
            self._bench.surface_of(dict.fromkeys(names, 0.0))
        except facesheet.InputError:
            if all(name[:1].isalpha() or name in self.modes for name in names):
                return self._basis
        return None


def _is_level(surface: Array) -> bool:
    """Terms without piston ask for a shape, not for a height of zero, which few mirrors reach."""
    return bool(abs(np.nanmean(surface)) <= _NO_PISTON * np.nanstd(surface))


def _stated_free(bench: facesheet.Bench) -> Collection[str]:
    """The profile's `target.ignore`, without the piston that a mere flat leaves free."""
    if "piston" not in (ignored := bench.ignored):
        return ignored
    bench.set_target(bench.target)
    stated = bench.ignored
    bench.set_target(bench.target, ignore=ignored)
    return stated
