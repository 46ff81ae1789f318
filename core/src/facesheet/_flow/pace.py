"""The frame rate that a loop held, and where its time went."""

from __future__ import annotations

from time import perf_counter
from typing import Any

import attrs

_SPENT = ("camera", "settling", "mirror")


@attrs.define
class Pace:
    """Others add to `spent`, in seconds. What is left of a frame's time is computing."""

    spent: dict[str, float] = attrs.Factory(lambda: dict.fromkeys(_SPENT, 0.0))
    _counted: dict[str, float] = attrs.Factory(lambda: dict.fromkeys(("all", *_SPENT), 0.0))
    _frames: int = 0
    _began: float = 0.0

    def reset(self) -> None:
        self._counted, self._frames = dict.fromkeys(self._counted, 0.0), 0

    def begin(self) -> None:
        self._began = perf_counter()
        self.spent.update(dict.fromkeys(_SPENT, 0.0))

    def end(self, frames: int) -> None:
        """Count the time since `begin` as that of so many frames."""
        if frames:
            self._frames += frames
            for name, seconds in {"all": perf_counter() - self._began, **self.spent}.items():
                self._counted[name] += seconds

    def summary(self) -> dict[str, Any]:
        if not self._frames:
            return {}
        each = {name: 1e3 * seconds / self._frames for name, seconds in self._counted.items()}
        whole = each.pop("all")
        each["computing"] = max(whole - sum(each.values()), 0.0)
        return {"frame_rate_hz": 1e3 / whole, "frame_time_ms": each}


class TimedCamera:
    """Stands for a camera before its sensor, so that waiting is told from the sensor's own work."""

    def __init__(self, camera: Any, pace: Pace) -> None:
        self.__dict__.update(_camera=camera, _pace=pace)

    @property
    def spec(self) -> Any:  # read in every frame, and `__getattr__` is slow
        return self._camera.spec

    def grab(self) -> Any:
        began = perf_counter()
        try:
            return self._camera.grab()
        finally:
            self._pace.spent["camera"] += perf_counter() - began

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._camera)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_camera"), name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._camera, name, value)

    def __eq__(self, other: object) -> bool:
        return other is self or other is self._camera

    def __hash__(self) -> int:
        return hash(self._camera)
