"""From the scale that a command is written in to fractions of the mirror's range."""

from __future__ import annotations

import re
from typing import Literal, get_args

import attrs
import numpy as np
from numpy.typing import ArrayLike

from facesheet._contract.errors import InputError, suggest
from facesheet._contract.types import Array, Mask
from facesheet._files.context import Gain, Notes
from facesheet._files.units import micrometres_in

Scale = Literal["fraction", "bipolar", "um", "volts"]
SCALES: tuple[Scale, ...] = get_args(Scale)

_UNITS: dict[str, tuple[Scale, float]] = {
    "fraction": ("fraction", 1.0),
    "bipolar": ("bipolar", 1.0),
    "mv": ("volts", 1e-3),
    **dict.fromkeys(("v", "volt", "volts"), ("volts", 1.0)),
}
_NO_SCALE = re.compile(
    r"(?i)(dac )?counts?|dac|adu|%|percent|waves?|wv|fringes?|rad(ians?)?|\w+ ?(/|per) ?v(olts?)?"
)
_LEAST = 1e-5  # under one step of a 16-bit converter
_HIGHEST_VOLTS = 300
_HIGHEST_UM = 20


@attrs.frozen(eq=False, kw_only=True)
class Scaling:
    """What the user said of a command's values, and what is known of the mirror."""

    scale: Scale | None
    key: str
    """The flag or key by which the user gives `scale`."""
    rest: ArrayLike
    exponent: float
    gain: Gain

    def fractions(self, values: Array, unit: str | None, notes: Notes | None = None) -> Array:
        scale, size = self._settled(unit)
        if scale in (None, "um") and 0 < (largest := np.abs(values * size).max()) < _LEAST:
            raise InputError(
                f"its values reach only {largest:g}, which moves no mirror. If they are metres, "
                f"multiply them by 1e6 and say {self._say('um')}."
            )
        command = self._converted(values * size, scale or "fraction")
        if (outside := np.flatnonzero(~((command >= 0) & (command <= 1)))).size:
            raise InputError(
                f"{self._range(scale, values)}, and actuator {outside[0]} (counted from 0) has "
                f"{float(values[outside[0]] * size)!r}. {self._likely_cause(values * size, scale)} "
                "Nothing is clipped."
            )
        middle = self._mid_range(values)
        if scale is None and may_be_bipolar(values[middle]):
            full = int(np.count_nonzero(values[middle] == 0))
            harm = f" As fractions, its zeros would drive {full} actuators to full stroke."
            raise InputError(
                "its scale is in doubt. This mirror rests at mid-range, which is 0.5 as a fraction "
                f"and 0 in most makers' files, and the values run from {values.min():g} to "
                f"{values.max():g}.{harm * bool(full)} Say {self._say('bipolar')} if 0 means rest "
                f"in -1 to +1, {self._say('fraction')} if 0.5 does, or {self._say('um')}."
            )
        if notes and scale is None and (values == 1).all():
            notes.warn("it holds only 1, as a mask does, which drives every actuator to the full.")
        elif notes and scale is None and middle.any():
            notes.warn(
                "it states no scale, and its values are taken as fractions from 0 to 1, with 0.5 "
                f"for rest. Say {self._say('fraction')} or {self._say('bipolar')} to settle it."
            )
        elif notes and scale != "fraction":
            notes.tell(f"its values are taken as {self._meaning(scale, values)}.")
        return command

    def _settled(self, unit: str | None) -> tuple[Scale | None, float]:
        """The scale that the user or the file gives, and the file's unit in that scale."""
        if self.scale is not None and self.scale not in SCALES:
            raise InputError(f"there is no scale {self.scale!r}. {suggest(self.scale, SCALES)}")
        unit = unit or ""
        if _NO_SCALE.fullmatch(unit):
            raise InputError(
                f"it gives its unit as {unit!r}, which is no scale of a command. Convert it to "
                "fractions of full drive from 0 to 1, or to µm or volts."
            )
        length = micrometres_in(unit)
        stated = ("um", length) if length else _UNITS.get(unit.lower())
        if stated is None:
            return self.scale, 1.0
        if self.scale not in (None, stated[0]):
            raise InputError(
                f"it gives its unit as {unit!r}, and the scale asked for is {self.scale!r}. "
                f"Leave {self.key} out, or correct the file."
            )
        needed = {"um": self.gain.gain_um, "volts": self.gain.range_volts}
        if needed.get(stated[0], True) is None:
            raise InputError(f"it gives its unit as {unit!r}. {_needs(stated[0])}")
        return stated  # type: ignore[return-value]

    def _converted(self, values: Array, scale: Scale) -> Array:
        if scale == "bipolar":
            zero = self._bipolar_zero(values)
            return zero + values * np.where(values > 0, 1 - zero, zero)
        if scale == "um":
            if self.gain.gain_um is None:
                raise InputError(_needs(scale))
            drive = self._level_zero(values) ** self.exponent + values / self.gain.gain_um
            command: Array = np.sign(drive) * np.abs(drive) ** (1 / self.exponent)
            return _rounded_in(command)
        if scale == "volts":
            if self.gain.range_volts is None:
                raise InputError(_needs(scale))
            low, high = self.gain.range_volts
            return _rounded_in((values - low) / (high - low))
        return values

    def _rest(self, values: Array) -> Array:
        return np.broadcast_to(np.asarray(self.rest, dtype=float), values.shape)

    def _mid_range(self, values: Array) -> Mask:
        """A factory flat lies near the middle too, but it is uneven, and its 0 is unpowered."""
        rest = self._rest(values)
        middle: Mask = np.abs(rest - 0.5) <= (0.25 if np.ptp(rest) == 0 else 0)
        return middle

    def _bipolar_zero(self, values: Array) -> Array:
        """The rest, unless that is an end of the range, about which nothing can be bipolar."""
        rest = self._rest(values)
        return np.where((rest > 0) & (rest < 1), rest, 0.5)

    def _level_zero(self, values: Array) -> Array:
        """The command that leaves the mirror undriven, from which heights are counted."""
        return np.where(self._mid_range(values), self._rest(values), 0.0)

    def _meaning(self, scale: Scale | None, values: Array) -> str:
        if scale == "bipolar":
            at_rest = np.array_equal(self._bipolar_zero(values), self._rest(values))
            zero = np.median(self._bipolar_zero(values))
            about = "rest" if at_rest else "mid-range, which is not the rest"
            return f"-1 to +1 about {about}, with 0 for the command {zero:.2g}"
        if scale == "um":
            origin = "rest" if self._mid_range(values).any() else "no drive"
            return (
                f"µm from {origin}, by drive.gain_um = {self.gain.gain_um:g} and the exponent "
                f"{self.exponent:g}"
            )
        if scale == "volts" and self.gain.range_volts:
            return "volts, with {:g} and {:g} at the range's ends".format(*self.gain.range_volts)
        return "fractions of full drive, from 0 to 1"

    def _range(self, scale: Scale | None, values: Array) -> str:
        if scale == "um" and self.gain.gain_um:
            zero = self._level_zero(values)[0] ** self.exponent
            low, high = sorted(self.gain.gain_um * (end - zero) + 0.0 for end in (0, 1))
            return f"by drive.gain_um, this mirror reaches from {low:g} to {high:g} µm"
        if scale == "volts" and self.gain.range_volts:
            return "drive.range_volts runs from {:g} to {:g}".format(*self.gain.range_volts)
        if scale == "bipolar":
            return "a bipolar command lies in the range -1 to +1"
        return "a command lies in the range 0 to 1"

    def _likely_cause(self, values: Array, scale: Scale | None) -> str:
        low, high = values.min(), values.max()
        largest, driven = max(-low, high), values[values != 0]
        span = f"The values run from {low:g} to {high:g}"
        heights = f"For µm, say {self._say('um')} and give the mirror's gain as drive.gain_um."
        if scale in ("um", "volts"):
            key = "sign and size of drive.gain_um" if scale == "um" else "unit"
            return f"{span}: check the {key}, and that the file is this mirror's."
        at_mid_range = self._mid_range(values).any()
        if scale != "bipolar" and low < 0 and largest <= 1 and at_mid_range:
            return f"{span}: if 0 means rest in -1 to +1, say {self._say('bipolar')}. {heights}"
        if scale != "bipolar" and high <= 0 and largest <= _HIGHEST_UM:
            return f"{span}, and none is positive: these are heights, not commands. {heights}"
        if scale != "bipolar" and np.mean(driven < 0) > 0.1 and largest <= 1:
            return (
                f"{span}: add offsets to the flat that they are meant for, or say "
                f"{self._say('bipolar')} if they are -1 to +1. {heights}"
            )
        lowest = -1 if scale == "bipolar" else 0
        if np.mean((driven < lowest) | (driven > 1)) <= 0.1:
            return f"{span}: correct those outside the range."
        if largest <= _HIGHEST_UM:
            return f"{span}, like heights. {heights} For volts, say {self._say('volts')}."
        if largest > _HIGHEST_VOLTS and low >= 0 and not np.any(values % 1):
            return f"{span}, like DAC counts: divide them by the full scale, such as 16383."
        if largest > _HIGHEST_VOLTS:
            return f"{span}, like heights in nm: divide them by 1000. {heights}"
        return (
            f"{span}, like volts: say {self._say('volts')} and give drive.range_volts. "
            "Divide per cent by 100."
        )

    def _say(self, scale: Scale) -> str:
        return f"{self.key} {scale}" if self.key.startswith("-") else f'{self.key} = "{scale}"'


def may_be_bipolar(values: Array) -> bool:
    """Whether values in [0, 1] for a mirror that rests at mid-range may have 0 for rest.

    They pass for fractions only if that is the gentler reading, so that a wrong guess never drives
    the mirror harder than was meant, and if 0 is no commoner than 0.5.
    """
    if not values.size:
        return False
    gentler = np.sum((2 * values - 1) ** 2) < np.sum(values**2)
    return bool(not gentler or np.sum(values == 0) > np.sum(values == 0.5))


def _needs(scale: str) -> str:
    if scale == "um":
        return (
            "Heights need the mirror's gain: give drive.gain_um, the µm that an actuator moves "
            "from command 0 to command 1, with its sign."
        )
    return "Volts need drive.range_volts, those at commands 0 and 1, as in [0, 200]."


def _rounded_in(command: Array) -> Array:
    """A value at the very end of the range may be a rounding beyond it, in single precision."""
    inside = np.clip(command, 0, 1)
    return np.where(np.abs(command - inside) < 1e-7, inside, command)
