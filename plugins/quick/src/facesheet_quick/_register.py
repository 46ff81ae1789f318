"""`method = "register"`: find the mirror of a stored calibration again, after its pupil moved."""

from __future__ import annotations

import math
from collections.abc import Iterator

import attrs
import numpy as np
from scipy import ndimage

from facesheet import Array, Calibration, CalibrationGuide, DriveLimits, Fit, Placement
from facesheet_quick._frames import Frames
from facesheet_quick._full import in_full
from facesheet_quick._method import FEWEST_ACTUATORS, Quick, from_scratch, has_geometry
from facesheet_quick._sheet import Sheet, SheetFit
from facesheet_quick._survey import FINDING, Candidate, Survey
from facesheet_quick._warp import Extension, find_warp, inside

_FRAMES = 4


class Register(Quick):
    revises = True

    def check(self, limits: DriveLimits, needs_offset: bool) -> int:
        super().check(limits, needs_offset)
        return FINDING + _FRAMES

    def calibrate(self, guide: CalibrationGuide) -> Fit:
        if (old := guide.previous) is None:
            guide.say("there is no calibration to start from, so this is a new one.", warning=True)
            return super().calibrate(guide)
        survey = Survey(guide, self._options, self._seed)
        survey.driver.limits = attrs.evolve(guide.limits, exponent=old.exponent)
        if not survey.start(_FRAMES):
            return in_full(survey, "one pattern alone did not show above the noise")
        if len(survey.positions) >= FEWEST_ACTUATORS:
            moved = _Moved(survey, old, survey.take(_FRAMES))
            best = min(moved.candidates(), key=lambda candidate: survey.check(candidate).miss)
            if survey.passes(best):
                findings = moved.findings()
                fit = survey.fit(best)
                return attrs.evolve(fit, findings={**fit.findings, **findings})
            guide.say("no shift or turn of the old calibration fits, so this is a new one.")
        return from_scratch(survey)


class _Moved:
    def __init__(self, survey: Survey, old: Calibration, frames: Frames) -> None:
        self._survey, self._old, self._frames = survey, old, frames
        self._columns = old.model.influence[:, survey.main.actuators]
        strengths = np.linalg.norm(self._columns, axis=0)
        in_view = np.count_nonzero(strengths > 0.5 * np.percentile(strengths, 95))
        self._pitch = math.sqrt(old.valid.sum() / max(in_view, 1))
        contrasts = frames.contrasts(np.ones(len(frames)))
        self._drives, self._seen = (
            contrasts @ frames.drives,
            np.tensordot(contrasts, frames.maps, 1),
        )
        made = np.array([survey.guide.synthesize(self._columns @ drive) for drive in self._drives])
        self._warp = find_warp(made, old.valid, self._seen, frames.valid, self._pitch)
        self._sources = self._warp.pixels(np.argwhere(frames.valid).astype(float))
        self._known = inside(old.valid, self._sources)
        self._extension = Extension(old.valid)
        then = np.array([self._carried(surface)[self._known] for surface in made])
        now = self._seen[:, frames.valid][:, self._known]
        then, now = (maps - maps.mean(axis=1, keepdims=True) for maps in (then, now))
        self._gain = float(np.vdot(then, now) / (np.vdot(then, then) + 1e-30))

    def candidates(self) -> Iterator[Candidate]:
        """The old maps carried over, and one shape fitted afresh, which has no blind side."""
        survey, frames = self._survey, self._frames
        yield survey.candidate(self._maps(None), np.ones(len(frames)), self._pitch, None)
        if (fit := self._refitted()) is not None:
            yield survey.candidate(self._maps(fit.sheet), fit.weights, fit.sheet.pitch, fit.sheet)
            yield survey.fitted(fit, frames)

    def findings(self) -> dict[str, object]:
        centre = np.argwhere(self._old.valid).mean(axis=0)
        forward = self._forward()
        shift = (forward.pixels(centre) - centre).round(1) + 0.0
        self._survey.guide.say(
            f"since the old calibration the mirror has moved by [{shift[0]:g}, {shift[1]:g}] px"
            f"{', been mirrored' * forward.mirrored} and turned {forward.rotation_deg:g}° "
            f"anticlockwise, and it looks {forward.pitch_px:.3f} times as large."
        )
        return {"moved_px": shift.tolist(), "turned_deg": forward.rotation_deg}

    def _forward(self) -> Placement:
        matrix = np.linalg.pinv(self._warp.matrix).astype(float)
        return Placement(matrix, -matrix @ self._warp.offset)

    def _refitted(self) -> SheetFit | None:
        """From where the old calibration had the actuators, if it shows that."""
        survey = self._survey
        old = self._old.placement(survey.main.actuators)
        if old is None or not has_geometry(survey.positions):
            return None
        forward = self._forward()
        linear = survey.spacing * (forward.matrix @ old.matrix).T
        affine = np.vstack([forward.pixels(old.offset), linear])
        return SheetFit(self._frames, survey.positions, Sheet.placed(affine, survey.positions))

    def _carried(self, surface: Array) -> Array:
        """An old map, at each valid pixel of the new window."""
        extended = self._extension.of(surface)
        values: Array = ndimage.map_coordinates(extended, self._sources.T, order=1, mode="nearest")
        return values

    def _maps(self, sheet: Sheet | None) -> Iterator[Array]:
        """The sheet, if there is one, fills what has come into view."""
        guide, valid, known = self._survey.guide, self._frames.valid, self._known
        fills = None if sheet is None else sheet.heights(np.argwhere(valid).astype(float))
        for column in self._columns.T:
            values = self._gain * self._carried(guide.synthesize(column))
            if fills is not None and known.any():
                fill = next(fills)
                level = 0.0 if guide.sees_piston else np.mean((fill - values)[known])
                values = np.where(known, values + level, fill)
            surface = np.zeros(valid.shape)
            surface[valid] = values
            yield surface
