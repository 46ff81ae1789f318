"""The calibration that a bench works with, from the one that it is given to the latest."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import attrs

from facesheet._bench import calibrating, matching, offset
from facesheet._bench.assembly import Assembly
from facesheet._bench.audience import Audience
from facesheet._bench.open_loop import OpenLoop
from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import InputError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array


def load(source: Calibration | str | Path | None) -> tuple[Calibration | None, Calibration | None]:
    """A calibration and, for a run's folder, the one that the run began with."""
    if source is None or isinstance(source, Calibration):
        return source, None
    path = Path(source, "calibration.npz")
    first = Calibration.load(path) if path.is_file() else None
    return Calibration.load(source), first


@attrs.define(eq=False)
class HeldCalibration:
    _assembly: Assembly
    _audience: Audience
    present: Calibration | None
    _first: Calibration | None
    _outdated: Calibration | None = None
    """Only the start of a new one."""
    _open_loop: OpenLoop | None = None

    @property
    def limits(self) -> DriveLimits:
        limits = self._assembly.known(self._assembly.guard, "mirror").limits
        if self.present is None:
            return limits
        return attrs.evolve(limits, exponent=self.present.exponent)

    def check(self, opened: bool) -> None:
        """Refuse one of another bench, as soon as enough is known of this one."""
        assembly = self._assembly
        if self.present is None or (assembly.waiting and not assembly.window):
            return
        self.present = matching.check_match(self.present, assembly, opened)
        if opened and matching.is_revised(assembly):
            self._outdated, self.present = self.present, None
        elif opened:
            self._adopt(self.present)

    def measure(self, look: Callable[[], Array], file: Path | None) -> Calibration:
        self._first, previous = None, self.present or self._outdated
        return self._adopt(
            calibrating.calibrate(self._assembly, look, self._audience, file, previous)
        )

    def with_offset(self, calibration: Calibration, look: Callable[[], Array]) -> Calibration:
        """Fit for a closed loop: if it does not hold the mirror's shape, that is measured."""
        if "offset" not in calibration.info:
            return calibration
        return self._adopt(offset.measured(calibration, self._assembly, self.limits, look))

    def open_loop(self) -> OpenLoop:
        if self.present is None:
            raise InputError(
                "this needs a calibration. Give one to the bench, or call calibrate() first."
            )
        offset.require_known(self.present)
        if self._open_loop is None:
            limits, wide = self.limits, self._assembly.known(self._assembly.projection, "basis")
            self._open_loop = OpenLoop(self.present, wide, limits)
            if self._first is not None and "offset" not in self._first.info:
                first = matching.in_present_modes(self._first, self._assembly)
                first = offset.under_present_reference(first, self._assembly)
                self._open_loop.fall_back_on(OpenLoop(first, wide, limits))
        return self._open_loop

    def _adopt(self, calibration: Calibration) -> Calibration:
        self.present, self._open_loop = calibration, None
        self._audience.calibrated(calibration)
        return calibration
