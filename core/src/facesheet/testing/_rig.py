"""The devices that a rule works with, opened, guarded and parked as in a run."""

from __future__ import annotations

import contextlib
import gc
import weakref
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from facesheet._bench.devices import OpenDevices
from facesheet._contract.layout import Layout
from facesheet._contract.parts import CameraSpec, MirrorSpec, SensorSpec
from facesheet._contract.types import Array
from facesheet._flow.guard import Guard
from facesheet._flow.sensing import with_retries
from facesheet._plugins.part import Part
from facesheet.testing._subject import Subject, Watch, real_array, require

NUDGE = 0.05
"""The furthest that a real actuator is sent from its rest, as a fraction of its range."""

_SPECS = {"mirror": MirrorSpec, "camera": CameraSpec, "sensor": SensorSpec}


class Stage:
    """Stands in for the mirror, so that a simulated sensor or camera has a surface to look at."""

    spec = MirrorSpec(Layout.grid(6))
    shape = (120, 136)

    def __init__(self) -> None:
        self.ground_truth, self.seen = self, False
        self._surface = np.zeros(self.shape)

    def show(self, surface: Array) -> None:
        self._surface = surface

    def surface(self) -> Array:
        self.seen = True
        return self._surface.copy()


class _Spy:
    def __init__(self, device: Any) -> None:
        self._device = device

    def __getattr__(self, name: str) -> Any:
        return getattr(self._device, name)


class MirrorSpy(_Spy):
    """Sits behind the guard. It only takes notes, so that nothing hinders parking."""

    altered = kept = False

    def apply(self, command: Array) -> None:
        handed = command.copy()
        alive = weakref.ref(handed)  # a view would keep it alive too
        self._device.apply(handed)
        self.altered |= not np.array_equal(handed, command)
        del handed
        if alive() is not None and not self.kept:
            gc.collect()
            self.kept = alive() is not None


class CameraSpy(_Spy):
    """The camera as a sensor gets it."""

    def __init__(self, device: Any) -> None:
        super().__init__(device)
        self.calls: list[str] = []
        self.frames = Watch()

    def open(self) -> None:
        self.calls.append("open")

    def close(self) -> None:
        self.calls.append("close")

    def grab(self) -> Array:
        self.calls.append("grab")
        return self.frames.add(np.array(self._device.grab()), "the camera's frame")


class Rig:
    """Building one touches no hardware."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self.parts: dict[str, Part] = {}
        self.stage = Stage()
        self.guard: Guard | None = None
        self.camera_spy = CameraSpy(None)
        self.mirror_spy = MirrorSpy(None)
        known: dict[str, Any] = {"mirror": self.stage}
        for kind, spec in _SPECS.items():
            if kind not in subject.settings.choices:
                continue
            part = self.parts[kind] = subject.build(kind, **known)
            if not isinstance(part.get("spec"), spec):
                raise part.breach(f"`spec` must be a facesheet.{spec.__name__}.")
            if kind == "mirror":
                known[kind], self.mirror_spy = part.instance, MirrorSpy(part.instance)
            elif kind == "camera":
                known[kind] = self.camera_spy = CameraSpy(part.instance)
        self.part = self.parts[subject.kind]

    @property
    def size(self) -> Any:
        """The layout or the shape of the device under test."""
        return getattr(self.part.get("spec"), "layout" if self.part.kind == "mirror" else "shape")

    @contextlib.contextmanager
    def opened(self) -> Iterator[Rig]:
        devices, failure = OpenDevices(self.subject.settings.drive), None
        try:
            self._make_guard(opened=False)  # so that bad limits are refused before opening
            devices.open(self.parts.values())
            require(self.size is not None, "its spec still has no size after open().")
            self._make_guard(opened=True)
            yield self
        except BaseException as error:
            failure = error
            raise
        finally:
            devices.guard = self.guard
            devices.close(failure)

    def nudge(self, pattern: Array | float, size: float = NUDGE) -> Array:
        """Move each actuator from rest toward mid-range, by a `pattern` in [0, 1] of `size`."""
        guard = self.guard
        assert guard is not None
        limits = guard.limits
        start = limits.confine(guard.rest)
        direction = np.where(start <= (limits.low + limits.high) / 2, 1.0, -1.0)
        applied = guard.send(start + direction * size * pattern)
        guard.settle()
        return applied

    def take(self) -> Array:
        """A copy of one frame of the sensor or camera under test."""
        method = "grab" if self.part.kind == "camera" else "measure"
        frame = with_retries(lambda: self.part.call(method))
        return real_array(frame, self.size, f"the result of {method}()")

    def exercise(self) -> None:
        """Use the device under test once."""
        if self.part.kind == "mirror":
            self.nudge(np.random.default_rng(0).random(self.size.count))
        else:
            self.take()

    def _make_guard(self, opened: bool) -> None:
        mirror = self.parts.get("mirror")
        if mirror is not None and (opened or mirror.get("spec").layout is not None):
            spied = attrs.evolve(mirror, instance=self.mirror_spy)
            self.guard = Guard(spied, self.subject.settings.drive)
