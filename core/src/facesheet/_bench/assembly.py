"""Build a profile's parts, as far as what is known of the devices allows."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import attrs
import numpy as np

from facesheet._bench import remembered
from facesheet._bench.asked import asked_target
from facesheet._calibration.signature import BASIS_KEYS, Signature, signature
from facesheet._contract.errors import InputError, PluginError
from facesheet._contract.parts import CameraSpec, MirrorSpec, SensorSpec
from facesheet._contract.provider import Context
from facesheet._contract.types import Array
from facesheet._files.context import FileContext
from facesheet._files.term_list import read_terms
from facesheet._flow import target
from facesheet._flow.guard import Guard
from facesheet._flow.pace import Pace, TimedCamera
from facesheet._flow.projection import Projection
from facesheet._flow.scoring import Scoring
from facesheet._flow.terms import Terms
from facesheet._flow.window import Window, read_mask
from facesheet._plugins.part import Part
from facesheet._profile.settings import Settings
from facesheet._profile.tables import WindowTable

T = TypeVar("T")
_SPECS = {"mirror": MirrorSpec, "camera": CameraSpec, "sensor": SensorSpec}
_PAPER_MARGIN = 90 / 512


class Assembly:
    """Touches no hardware. Call `complete` again once the devices are open.

    A stored calibration's signature stands in for a sensor that is absent, or has no size yet.
    """

    def __init__(
        self, settings: Settings, aligning: bool = False, stored: Signature | None = None
    ) -> None:
        self.settings, self._stored = settings, stored
        self._terms: dict[str | None, Terms] = {}
        """By their provider; None for the bench's own basis."""
        self.parts: dict[str, Part] = {}
        self.guard: Guard | None = None
        self.window: Window | None = None
        self.projection: Projection | None = None
        self.scoring: Scoring | None = None
        self.target: Array | None = None
        self.target_notes: list[str] = []
        """They belong to a run, and not to its calibration."""
        self.pace = Pace()
        self.context = Context(
            seed=settings.seed, memory_limit_gb=settings.run.memory_limit_gb, aligning=aligning
        )
        self.files = FileContext(settings.registry.formats, settings.drive._gain)
        with self.files.active():
            self._build_devices()
            self.complete(opened=False)

    def _build_devices(self) -> None:
        for kind in _SPECS:
            if self._build(kind) and kind != "sensor":
                built = self.parts[kind].instance
                lent: Any = TimedCamera(built, self.pace) if kind == "camera" else built
                self.context = attrs.evolve(self.context, **{kind: lent})
        if "camera" in self.parts and "sensor" in self.parts:
            self.parts["sensor"] = attrs.evolve(self.parts["sensor"], camera=self.parts["camera"])

    @property
    def devices(self) -> list[Part]:
        return [self.parts[kind] for kind in _SPECS if kind in self.parts]

    @property
    def waiting(self) -> list[Part]:
        """The devices that learn their size only when they open."""
        return [
            device
            for device in self.devices
            if getattr(device.get("spec"), "layout" if device.kind == "mirror" else "shape") is None
        ]

    @property
    def needs_offset(self) -> bool:
        estimator = self.parts.get("estimator")
        return estimator is not None and bool(estimator.get("needs_offset", True))

    def known(self, value: T | None, table: str) -> T:
        """One of its members, or the reason why there is none yet: it comes of this table."""
        if value is None:
            self.settings.require(table)
            raise InputError("a device learns its size when it opens. Open the bench first.")
        return value

    def signature(self) -> Signature:
        assert self.window is not None
        assert self.projection is not None
        waiting = self.waiting
        sized = [device for device in self.devices if device not in waiting]
        keys = self.settings.choices["basis"].resolved()
        return {**signature(sized, self.window, self.projection), BASIS_KEYS: keys}

    def terms(self, names: Collection[str], provider: str | None = None) -> Terms:
        """The modes that these names mean: the target's basis's, or a `provider`'s."""
        own, choice = self.settings.choices.get("basis"), self.settings.target_basis
        if provider is not None and (choice is None or choice.offer.provider.name != provider):
            choice = self.settings.choose_by_name("basis", provider)
        basis = self.parts.get("basis")
        if basis and own and (choice is None or choice.offer is own.offer):
            terms = self._terms[None] = self._terms.get(None) or Terms(basis)
            if choice is None or (len(choice.table) == 1 and terms.knows(names)):
                return terms
            if callable(basis.get("label_of")):  # other modes, but in the bench's own convention
                keys = {key: given.value for key, given in own.table.items() if key != "modes"}
                keys |= {key: given.value for key, given in choice.table.items()}
                choice = self.settings.choose_by_name("basis", keys.pop("use"), **keys)
        if choice is None:
            raise InputError('target.terms_um needs a basis. Add one, as in basis = "zernike".')
        if (key := choice.offer.provider.name) not in self._terms:
            self._terms[key] = Terms(choice.build(self.context))
        return self._terms[key]

    def complete(self, opened: bool) -> None:
        for device in self.devices:
            if not isinstance(device.get("spec"), _SPECS[device.kind]):
                raise device.breach(f"`spec` must be a facesheet.{_SPECS[device.kind].__name__}.")
        waiting = self.waiting
        mirror, sensor = self.parts.get("mirror"), self.parts.get("sensor")
        if mirror is not None and (opened or mirror not in waiting):
            with self._about("drive"):
                self.guard = Guard(mirror, self.settings.drive)
        if opened and waiting:
            raise waiting[0].breach("its spec still has no size after open().")
        if sensor is not None and sensor not in waiting and mirror not in waiting:
            self._frame_the_window(sensor.get("spec"), self.settings.window)
        elif self._stored is not None and mirror not in waiting:
            self._frame_as_stored(self._stored)
        else:
            self._check_early(None if sensor is None else sensor.get("spec"))
        if not waiting:
            for kind in ("estimator", "controller"):
                self._build(kind)
        unsensed = sensor is None and self._stored is not None
        if self.guard is not None and not unsensed and self._build("calibration"):
            self._plan_calibration(self.guard)

    def _build(self, kind: str) -> bool:
        if kind in self.settings.choices:
            self.parts[kind] = self.settings.choices[kind].build(self.context)
        return kind in self.parts

    def _frame_the_window(self, spec: SensorSpec, table: WindowTable) -> None:
        settings = self.settings
        assert spec.shape is not None
        known = self.window is not None and self.window.frame_shape == spec.shape
        if known and self.projection and self.projection.sees_piston == spec.sees_piston:
            return
        with self._about("window"):
            window = Window.place(table, spec.shape)
            self.context.reserve(100.0 * window.shape[0] * window.shape[1], "the window")
        if settings.has("reference"):
            with self._about("reference"):
                reference = target.from_file(settings.reference, window.shape, "reference")
            window = attrs.evolve(window, reference=reference * settings.reference.to_surface)
        self.window, self._terms = window, {}
        self.context = attrs.evolve(self.context, shape=window.shape, aperture=window.aperture())
        if self._build("basis"):
            self.projection = self._project_with(self.parts["basis"], window, spec.sees_piston)
        if "mirror" in self.parts:
            margin = self._margin(window)
            self.scoring = Scoring(window, margin, spec.sees_piston, self.parts["mirror"])
        told = len(self.files.notes)
        with self._about("target"):
            self.target = asked_target(settings, window.aperture(), spec.sees_piston, self.terms)
        self.target_notes += self.files.notes[told:]

    def _frame_as_stored(self, facts: Signature) -> None:
        """Without a sensor, the window and the basis need no tables either."""
        settings, spec = self.settings, remembered.sensor(facts)
        given = settings.has("window") or settings.has("sensor")
        table = settings.window if given else remembered.window(facts)
        if "basis" not in settings.choices and not settings.has("sensor"):
            with self._about("window"):
                window = Window.place(table, spec.shape or (0, 0))
            settings.choices["basis"] = remembered.basis(facts, settings, window, self.context)[0]
        self._frame_the_window(spec, table)

    def _check_early(self, sensor: SensorSpec | None) -> None:
        """Find what is wrong with a profile even before the devices' sizes are known."""
        settings, table = self.settings, self.settings.window
        if sensor is None or sensor.shape is None:  # take the window for the whole frame
            sensor = SensorSpec(table.shape, sensor is None or sensor.sees_piston)
            if table.mask is not None:  # it may be a map of the whole frame
                with self._about("window"):
                    read_mask(table.mask)
            table = attrs.evolve(table, centre=None, mask=None)
        if sensor.shape is not None:
            with suppress(PluginError):  # a basis may need what is not known yet
                self._frame_the_window(sensor, table)
            self.window = None
        elif settings.target.file is not None:
            with self._about("target"):
                target.from_file(attrs.evolve(settings.target, resample=True), (2, 2), "target")
        elif (listed := settings.target.terms_file) is not None:
            with self._about("target"):
                read_terms(listed, settings.target.unit, settings.target.array)

    def _project_with(self, basis: Part, window: Window, sees_piston: bool) -> Projection:
        support = np.asarray(basis.get("support"), dtype=bool)
        if support.shape != window.shape or not (support & window.aperture()).any():
            raise basis.breach(f"`support` must be a {window.shape} map that meets the aperture.")
        projection = Projection(basis, support & window.aperture(), sees_piston)
        if not projection.modes:
            raise basis.breach("it has no labels, and so no modes.")
        probe = np.random.default_rng(0).standard_normal(window.shape)
        if not sees_piston and np.linalg.norm(projection.coefficients(probe)) < 1e-9:
            message = "the basis holds only piston, which this sensor cannot see. Add modes."
            raise self.settings.complain("basis", message)
        if ignore := self.settings.target.ignored:
            counted = Projection(basis, projection.valid, sees_piston, ignore).coefficients(probe)
            if np.linalg.norm(counted) < 1e-9:
                message = "target.ignore leaves no mode of the basis. Ignore less, or add modes."
                raise self.settings.complain("target", message)
        return projection

    def _margin(self, window: Window) -> int:
        margin = self.settings.run.inner_margin_px
        if margin is None:
            return int(_PAPER_MARGIN * min(window.shape))
        if 2 * margin >= min(window.shape):
            raise self.settings.complain(
                "run",
                f"run.inner_margin_px = {margin} leaves nothing of a window of {window.shape}. "
                f"Keep it below {min(window.shape) / 2:g}.",
            )
        return margin

    def _plan_calibration(self, guard: Guard) -> None:
        settings, actuators = self.settings, guard.limits.layout.count
        modes, method = self.projection.modes if self.projection else 0, self.parts["calibration"]
        with self._about("calibration"):
            frames = int(method.call_if_present("check", guard.limits, self.needs_offset) or 0)
            self.context.reserve(
                8.0 * (modes + 4 * actuators) * (frames + 3 * actuators),
                f"{frames:,} calibration samples of {modes:,} modes and {actuators} actuators",
            )
        with self._about("run"):
            iterations = settings.run.iterations
            self.context.reserve(300.0 * iterations, f"the history of {iterations:,} iterations")

    @contextmanager
    def _about(self, table: str) -> Iterator[None]:
        """Name the files that a table came from in any complaint about it."""
        try:
            yield
        except InputError as error:
            where = self.settings.profile.where(table)
            if not str(error).startswith(where):
                error.args = (f"{where}: {error}",)
            raise
