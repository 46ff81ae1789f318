"""What the doctor has found, and the profile keys that it may point to."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import attrs

from facesheet._profile.options import option_fields
from facesheet._profile.settings import PART_TABLES, Settings

Status = Literal["ok", "note", "warning", "failed", "skipped"]

FACTS = (
    "peak_fraction",
    "saturated_fraction",
    "invalid_fraction",
    "noise_nm",
    "frame_s",
    "response_nm",
    "unreturned_fraction",
    "stale_frames",
    "delay_frames",
    "delay_s",
    "sign",
    "rotation_deg",
    "mirrored",
    "pitch_px",
    "mirror_centre",
    "tilt_directions_deg",
    "covered_fraction",
)


@attrs.frozen
class Finding:
    check: str
    status: Status
    message: str
    cure: str | None = None


class Chart:
    """Findings in words, and the same as `facts`: numbers, or None where none was measured."""

    def __init__(self, settings: Settings, tell: Callable[[Finding], None]) -> None:
        self._settings, self._tell = settings, tell
        self.findings: list[Finding] = []
        self.facts: dict[str, Any] = dict.fromkeys(FACTS)
        self.bad_profile = False
        """A key was found wrong that could not be checked until a device was open."""

    @property
    def failed(self) -> list[str]:
        return list(dict.fromkeys(f.check for f in self.findings if f.status == "failed"))

    def add(self, check: str, status: Status, message: str, cure: str | None = None) -> None:
        self.findings.append(Finding(check, status, message, cure))
        self._tell(self.findings[-1])

    def keys(self, kind: str, *words: str, required: bool = False) -> str:
        """A device's keys that hold one of these words, or that it requires; "" if it has none."""
        choice = self._settings.choices.get(kind)
        if choice is None:
            return ""
        table = next(name for name, held in PART_TABLES.items() if held == kind)
        return " or ".join(
            f"{table}.{key}"
            for key, (_, field) in option_fields(type(choice.options)).items()
            if any(part in words for part in key.split("_"))
            or (required and field.default is attrs.NOTHING)
        )

    def exposure(self) -> str:
        keys = self.keys("camera", "exposure", "gain") or self.keys("sensor", "exposure")
        return keys or "the camera's exposure"


def length(um: float) -> str:
    return f"{um:,.2f} µm" if um >= 1 else f"{1e3 * um:.3g} nm"
