"""The target that a bench has now, and the shapes that it leaves free."""

from __future__ import annotations

import logging
from collections.abc import Collection
from pathlib import Path

import attrs
import numpy as np
from numpy.typing import ArrayLike

from facesheet._bench.assembly import Assembly
from facesheet._bench.audience import Audience
from facesheet._bench.held import HeldCalibration
from facesheet._bench.open_loop import TOO_HIGH
from facesheet._contract.errors import InputError
from facesheet._contract.types import Array
from facesheet._flow import target
from facesheet._flow.drive import malformed
from facesheet._flow.forecast import Reach
from facesheet._flow.free import FreeShapes
from facesheet._profile.tables import SurfaceFile

log = logging.getLogger("facesheet")

_FLAT_ELSEWHERE = (
    "the mirror cannot be flat at a height of zero, so piston is left free. To ask for that "
    "height all the same, set target.offset_um = 0."
)
_SHAPE_ELSEWHERE = (
    "the mirror cannot make a surface at the height that was given, so piston is left free. To ask "
    "for that height all the same, set target.offset_um = 0."
)


@attrs.define(eq=False)
class Goal:
    """The profile's, until `replace`."""

    _assembly: Assembly
    _audience: Audience
    _held: HeldCalibration
    _surface: Array | None = None
    _ignore: tuple[str, ...] | None = None

    @property
    def surface(self) -> Array:
        wanted = self._assembly.target if self._surface is None else self._surface
        return self._assembly.known(wanted, "sensor").copy()

    @property
    def ignored(self) -> tuple[str, ...]:
        if self._ignore is not None:
            return self._ignore
        settings = self._assembly.settings
        return settings.target.ignored if settings.has("target") else ("piston",)

    def replace(self, surface: Array, ignore: tuple[str, ...]) -> None:
        self._surface, self._ignore = surface, ignore

    def settle_ignored(self) -> Collection[str]:
        """`ignored`, once the calibration has said whether piston must be among them."""
        if self._ignore is not None:
            return self._ignore
        assembly = self._assembly
        wide = assembly.known(assembly.projection, "basis")
        self._ignore = self.ignored
        if assembly.settings.asks_for_heights or "piston" in self._ignore or not wide.sees_piston:
            return self._ignore
        # A table with no heights asks for a flat, which is at zero only if the mirror can do that.
        if self._held.open_loop().height_is_out_of_reach(np.zeros(wide.valid.shape), self._ignore):
            self._ignore = (*self._ignore, "piston")
            self._audience.remark(_FLAT_ELSEWHERE)
            log.info("note: %s", _FLAT_ELSEWHERE)
        return self._ignore

    def announce(self, reach: Reach) -> None:
        """What a loop can expect, and if the mirror is spent on the target's height, that too."""
        self._audience.announce_reach(reach)
        spent = reach.saturated > self._held.limits.free.sum() / 2  # only then worth two solves
        if spent and self._held.open_loop().height_is_out_of_reach(self.surface, self.ignored):
            self._audience.remark(TOO_HIGH)
            log.warning(TOO_HIGH)

    def command_for(self, surface: ArrayLike | str | Path | None) -> Array:
        model = self._held.open_loop()
        if surface is None:
            return model.command(self.surface, self.settle_ignored())
        wanted = self.as_map(surface)
        return model.command(wanted, self._ignored_for(wanted))

    def predict(self, command: ArrayLike) -> Array:
        model = self._held.open_loop()
        if problem := malformed(command, self._held.limits.layout.count):
            raise InputError(f"that is no command: {problem}.")
        surface = model.surface(np.asarray(command, dtype=float))
        aim = model.aim(self.surface, self.settle_ignored())
        return surface - aim.projection.free.part(surface - aim.target)

    def _ignored_for(self, surface: Array) -> Collection[str]:
        """For a map that is not the target. A flat is at any height, but this map has its own."""
        settings = self._assembly.settings
        if self._surface is not None or settings.asks_for_heights:
            return self.ignored
        stated = settings.target.ignored
        wide = self._assembly.known(self._assembly.projection, "basis")
        if "piston" in stated or not wide.sees_piston:
            return stated
        if not self._held.open_loop().height_is_out_of_reach(surface, stated):
            return stated
        if _SHAPE_ELSEWHERE not in self._audience.notes():
            self._audience.remark(_SHAPE_ELSEWHERE)
            log.info("note: %s", _SHAPE_ELSEWHERE)
        return (*stated, "piston")

    def as_map(self, surface: ArrayLike | str | Path) -> Array:
        """A user's array or file, as a map of the window."""
        shape = self._assembly.known(self._assembly.window, "sensor").shape
        if not isinstance(surface, str | Path):
            return target.from_array(surface, shape)
        with self._assembly.files.active():
            return target.from_file(SurfaceFile(Path(surface)), shape, "target")

    def error_of(self, surface: ArrayLike) -> Array:
        error = self.as_map(surface) - self.surface
        seen = self._assembly.projection or self._assembly.parts["sensor"].get("spec")
        free = [*self.ignored, *([] if seen.sees_piston else ["piston"])]
        known = np.isfinite(error)
        return error - FreeShapes(free, known).part(error) if known.any() else error
