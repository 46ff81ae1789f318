"""What `facesheet align` lends to a sensor.

A sensor may add `align(guide)`, which is called once with the devices open. It was then built
with `context.aligning` true.
A simulated camera may add `stage(scene)`, to do what a person would otherwise be asked to.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Literal, Protocol

from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array


class AlignmentGuide(Protocol):
    @property
    def limits(self) -> DriveLimits:
        """The mirror's layout and allowed commands; an InputError if the profile has no mirror."""

    def say(self, text: str) -> None:
        """Tell the user what was found."""

    def stage(self, scene: Literal["dark", "flat", "mirror"]) -> bool:
        """Rest the mirror, and have the camera see no light, a reference flat, or the mirror.

        False means that the user declined or that nobody is there. "mirror" is always granted.
        """

    def apply(self, command: Array) -> Array:
        """Send the nearest allowed command, let it settle, and return it."""

    def average(self, frames: int) -> Array:
        """The mean of so many fresh frames of the camera. Bad ones are taken again."""

    def destination(self, default: Path) -> Path:
        """Where to save: the user's choice, or else `default`. Ask first, as it is checked."""

    def save(self, path: Path, write: Callable[[Path], object]) -> None:
        """Have `write` fill a scratch file, which becomes `path`. An earlier file is kept."""
