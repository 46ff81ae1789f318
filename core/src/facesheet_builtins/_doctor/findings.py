"""What the doctor has found, and the profile keys that it may point to."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import attrs

Status = Literal["ok", "note", "warning", "failed", "skipped"]
Keys = Mapping[str, Mapping[str, bool]]
"""For each kind of device, its dotted keys, and whether each is required."""

FACTS = (
    "peak_fraction",
    "saturated_fraction",
    "invalid_fraction",
    "noise_nm",
    "vibration_nm",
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
    "samples_per_pitch",
    "window",
    "members",
)


@attrs.frozen
class Finding:
    check: str
    status: Status
    message: str
    cure: str | None = None


class Chart:
    """Findings in words, and the same as `facts`: numbers, or None where none was measured."""

    def __init__(self, keys: Keys, tell: Callable[[Finding], None]) -> None:
        self._keys, self._tell = keys, tell
        self._subject = ""
        self.findings: list[Finding] = []
        self.facts: dict[str, Any] = dict.fromkeys(FACTS)
        self.bad_profile = False
        """A key was found wrong that could not be checked until a device was open."""

    @property
    def failed(self) -> list[str]:
        return list(dict.fromkeys(f.check for f in self.findings if f.status == "failed"))

    def add(self, check: str, status: Status, message: str, cure: str | None = None) -> None:
        self.findings.append(Finding(check, status, self._subject + message, cure))
        self._tell(self.findings[-1])

    @contextmanager
    def about(self, member: str | None) -> Iterator[None]:
        """Meanwhile, findings are of this member of a group, and its facts are kept apart."""
        if member is None:
            yield
            return
        facts, self.facts, self._subject = self.facts, {}, f"{member}: "
        try:
            yield
        finally:
            facts["members"] = {**(facts["members"] or {}), member: self.facts}
            self.facts, self._subject = facts, ""

    def keys(self, kind: str, *words: str, required: bool = False) -> str:
        """A device's keys that hold one of these words, or that it requires; "" if it has none."""
        return " or ".join(
            key
            for key, is_required in self._keys.get(kind, {}).items()
            if set(key.rpartition(".")[2].split("_")) & set(words) or (required and is_required)
        )

    def exposure(self) -> str:
        keys = self.keys("camera", "exposure", "gain") or self.keys("sensor", "exposure")
        return keys or "the camera's exposure"


def length(um: float) -> str:
    return f"{um:,.2f} µm" if um >= 1 else f"{1e3 * um:.3g} nm"
