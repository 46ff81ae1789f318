"""What a calibration method is lent: frames, the fit, and the reasons why a fit fails."""

from __future__ import annotations

import itertools
import logging
from typing import NoReturn

import attrs
import numpy as np

from facesheet._calibration import evidence
from facesheet._calibration.collect import Collector
from facesheet._calibration.curvature import fit_curvature
from facesheet._calibration.exponent import refine_exponent
from facesheet._calibration.fit import fit
from facesheet._calibration.method import Fit, Samples
from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import CalibrationError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array, Mask, read_only
from facesheet._flow.wrapping import wrap_um

log = logging.getLogger("facesheet")

_STILL_FRAMES = 6
_FEW_SPARE_FRAMES, _AGAIN = 20, 30
_LONGEST_LAG = 60  # looked for only to explain a failure
_POOR = 0.25  # of the signal: beyond a real mirror's nonlinearity at any spread
_BLENDED = 0.15  # less than this is a piezo's creep


@attrs.define(kw_only=True)
class Guide:
    """A `facesheet.CalibrationGuide`."""

    _collector: Collector
    _refines_exponent: bool
    """The frames may correct the exponent of `limits`."""
    previous: Calibration | None
    _plain: bool
    """The estimator wants the paper's own least squares."""
    _needs_offset: bool
    notes: list[str] = attrs.Factory(list)

    @property
    def limits(self) -> DriveLimits:
        return self._collector.guard.limits

    @property
    def rest(self) -> Array:
        return read_only(self._collector.guard.rest)

    @property
    def sees_piston(self) -> bool:
        return self._collector.wide.sees_piston

    @property
    def valid(self) -> Mask:
        return self._collector.valid.copy()

    def expect(self, frames: int) -> None:
        self._collector.total = self._collector.done + frames

    def surfaces(self, commands: Array) -> Samples:
        return self._collector.collect(commands, whole=True)

    def coefficients(self, commands: Array) -> Samples:
        return self._collector.collect(commands, whole=False)

    def project(self, surface: Array) -> Array:
        return self._collector.projection.coefficients(surface)

    def synthesize(self, coefficients: Array) -> Array:
        return self._collector.projection.synthesize(coefficients)

    def unrest(self, command: Array) -> float:
        frames = Samples.LONGEST_DELAY + _STILL_FRAMES
        self.expect(frames)
        return _change(self.coefficients(np.tile(command, (frames, 1))).values[-_STILL_FRAMES:])

    def wrap_um(self) -> float | None:
        return wrap_um(self._collector.latest, self._collector.projection.valid)

    def delay(self, samples: Samples) -> int | None:
        return evidence.find_delay(samples, self.limits)

    def fit(
        self,
        samples: Samples,
        delay: int | None,
        exponent: float | None = None,
        *,
        repeat: bool = True,
    ) -> Fit:
        if samples.values.ndim != 2:
            raise ValueError("fit() takes the samples of coefficients(), not of surfaces()")
        if repeat and delay is None and evidence.spare_frames(samples.commands) < _FEW_SPARE_FRAMES:
            # Too few frames were spare to test a delay by, so some commands go again.
            self.expect(_AGAIN)
            samples += self.coefficients(np.random.default_rng(0).choice(samples.commands, _AGAIN))
            delay = self.delay(samples)
        if delay is None:
            self._explain(samples)
        commands, rows = samples.aligned(delay)
        self._check_enough(samples, commands, delay)
        limits = attrs.evolve(self.limits, exponent=exponent or self.limits.exponent)
        result = fit(commands, rows, limits, self._plain)
        if result.unexplained > _POOR * result.signal:
            self._check_wrapping()
        used = np.isfinite(result.residuals)
        if exponent is None and self._refines_exponent:
            exponent = refine_exponent(commands, rows, used, result.exponent)
            if exponent != result.exponent:
                del result  # as large as the frames
                limits = attrs.evolve(limits, exponent=exponent)
                result = fit(commands, rows, limits, self._plain)
        if (wild := np.flatnonzero(np.isnan(result.residuals))).size:
            log.warning("calibration frames %s were wild, and left out", wild + 1)
        elif (share := evidence.blend(samples, delay, limits)) > _BLENDED:
            self.say(
                f"each frame also shows {share / (1 + share):.0%} of another command: the mirror "
                "has not settled, or the camera is late by a varying time. Raise "
                "drive.extra_settle_s.",
                warning=True,
            )
        used = np.isfinite(result.residuals)
        drives = limits.to_drive(commands[used])
        curvature = fit_curvature(
            drives, evidence.sketch(rows)[used], evidence.spare_frames(drives), limits.layout
        )
        model = attrs.evolve(result.model, delay=delay)
        return attrs.evolve(result, model=model, _curvature=curvature)

    def say(self, text: str, *, warning: bool = False) -> None:
        if text not in self.notes:
            self.notes.append(text)
            log.log(logging.WARNING if warning else logging.INFO, "%s", text)

    def _check_enough(self, samples: Samples, shown: Array, delay: int) -> None:
        if evidence.spare_frames(shown) >= self._needs_offset - 1:
            return
        needed = len(shown) - evidence.spare_frames(shown)
        if delay:
            raise CalibrationError(
                f"the sensor is {delay} frame(s) late, so only {len(shown)} of {len(samples)} "
                f"commands were seen, and {needed} are needed. Raise calibration.samples.",
                "late",
            )
        raise CalibrationError(
            f"the calibration asks too much of the sensor: it could measure only {len(shown)} "
            f"commands, and {needed} are needed. Lower calibration.spread.",
            "too much",
        )

    def _check_wrapping(self) -> None:
        if height := self.wrap_um():
            raise CalibrationError(
                f"the sensor's heights are wrapped, at about {1e3 * height:.0f} nm, so they do "
                "not follow the commands. Have its software unwrap the phase, or lower "
                "calibration.spread and keep the surface within that height.",
                "wrapped",
            )

    def _explain(self, samples: Samples) -> NoReturn:
        self._check_wrapping()
        lags = range(Samples.LONGEST_DELAY + 1, min(len(samples) // 2, _LONGEST_LAG))
        if lag := evidence.likeliest_lag(samples, lags):
            raise CalibrationError(
                f"the sensor is late: each frame shows the command of {lag} frames before, and "
                f"the loop can allow for {Samples.LONGEST_DELAY}. Make the camera drop its old "
                "frames, or raise drive.extra_settle_s.",
                "late",
            )
        moved = _change(samples.values)
        still = self.unrest(samples.commands.mean(axis=0))
        if moved > 3 * still + 1e-7:  # six frames know their own scatter to better than that
            raise CalibrationError(
                f"the calibration asks too much of the sensor: the surface moved by "
                f"{1e3 * moved:.0f} nm RMS, against {1e3 * still:.1f} nm with the mirror still, "
                "but not in proportion to the commands. Lower calibration.spread.",
                "too much",
            )
        raise CalibrationError(
            f"the mirror did not respond: in {len(samples)} calibration frames the surface did "
            "not follow the commands, and moved no more than with the mirror still. Check its "
            "power and cable, that the window lies on it, and its settling time. "
            "`facesheet doctor` tests each.",
            "no response",
        )


def _change(rows: Array) -> float:
    """A frame's own scatter, from its usual distance to the next."""
    distances = [float(np.linalg.norm(b - a)) for a, b in itertools.pairwise(rows)]
    return float(np.median(distances or [0.0])) / 2**0.5
