"""camera frame -> spots -> their lenslets -> slopes -> surface"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

import facesheet
from facesheet import Array, Mask
from facesheet_shack_hartmann import _camera_state, _stored
from facesheet_shack_hartmann._options import Options
from facesheet_shack_hartmann._points import Counts, Points, as_counts
from facesheet_shack_hartmann._reference import Reference
from facesheet_shack_hartmann._surface import Integrator
from facesheet_shack_hartmann._tracker import Tracker

if TYPE_CHECKING:
    from facesheet import AlignmentGuide

_ATTEMPTS = 5
_REFERENCE_FRAMES = 16
T = TypeVar("T")


class ShackHartmann:
    def __init__(self, options: Options, context: facesheet.Context) -> None:
        if context.camera is None:
            raise facesheet.OptionError(
                'it needs a camera. Add a [sensor.camera] table, as with use = "sim-hartmann".'
            )
        self._options, self._camera, self._reserve = options, context.camera, context.reserve
        self._ready: tuple[Tracker, Integrator] | None = None
        self._aligning = context.aligning
        self.notes: list[str] = []
        # A spot moves by the focal length times twice the slope, away from a bump. A relay's
        # magnification scales slopes and distances inversely, so heights do not depend on it.
        self._rise_um_per_px2 = -(options.pixel_um**2) / (2e3 * options.focal_length_mm)
        shape = self._camera.spec.shape
        if shape is not None and min(shape) < options.binning:
            raise facesheet.OptionError(
                f"sensor.binning = {options.binning} leaves nothing of the camera's frame of "
                f"{shape[0]} × {shape[1]} pixels. Make it smaller."
            )
        if options.reference is not None and not context.aligning:
            self._stored_reference(options.reference)

    @property
    def spec(self) -> facesheet.SensorSpec:
        shape, binning = self._camera.spec.shape, self._options.binning
        if shape is not None:
            shape = max(shape[0] // binning, 1), max(shape[1] // binning, 1)
        return facesheet.SensorSpec(shape, sees_piston=False)

    @property
    def resolution_px(self) -> float | None:
        """The pixels of the surface from one lenslet to the next."""
        if self._ready is None:
            return None
        return self._ready[0].reference.lattice.pitch / self._options.binning

    @property
    def reference_px(self) -> Array:
        """Each lenslet's spot for a flat: its (row, column) on the camera."""
        return _rows_and_columns(self._opened()[0].reference.positions)

    @property
    def spots_px(self) -> Array:
        """Each lenslet's spot in the last good frame; NaN if it was not found."""
        return self.reference_px + self._shifts_px()

    @property
    def slopes(self) -> Array:
        """At each lenslet, the surface's rise in µm per row and per column of the camera."""
        return self._rise_um_per_px2 * self._shifts_px()

    def open(self) -> None:
        if self._aligning:
            return
        file = self._options.reference
        if file is not None:
            reference, camera = self._stored_reference(file)
            self._check_camera(file, reference, camera)
            self.notes = [f"shack-hartmann: the reference {file.name} has {reference.describe()}."]
        else:
            reference = _patiently(lambda: self._live_reference(self._grab())).perfected()
            self.notes = [
                f"shack-hartmann: {reference.describe()}. With no sensor.reference, shapes are "
                "relative to a perfect grid fitted to the first frame. That hides the tilt and "
                "focus of that moment, and counts the optics' own errors as the mirror's. "
                "`facesheet align` takes a reference."
            ]
        self._adopt(reference)
        self._note_islands()

    def measure(self) -> Array:
        return self.measure_region((slice(None), slice(None)))

    def measure_region(self, region: tuple[slice, slice]) -> Array:
        return self._opened()[1].surface(*self._look(), region)

    def signal(self) -> facesheet.Signal:
        return self._opened()[1].signal(*self._look())

    def close(self) -> None:
        self._note_islands()
        self._ready = None

    def align(self, guide: AlignmentGuide) -> None:
        file = self._options.reference
        path = guide.destination((file or Path("hartmann-reference")).with_suffix(_stored.SUFFIX))
        flat = guide.stage("flat")
        if not flat:
            guide.stage("mirror")
        frame = guide.average(_REFERENCE_FRAMES)
        try:
            reference = self._live_reference(as_counts(frame))
        except facesheet.FrameError as error:
            raise facesheet.DeviceError(f"no reference was saved: {error}") from None
        guide.say(f"found {reference.describe()}")
        guide.say(f"shapes will be relative to the {'flat' if flat else 'resting mirror'}")
        camera = _camera_state.state_of(self._camera)
        guide.save(path, lambda scratch: _stored.write_frame(scratch, frame, camera))
        if file is None or file.resolve() != path.resolve():
            guide.say(f"to use it, set sensor.reference to {path}")
        if flat:
            guide.stage("mirror")
        self._aligning = False
        self._adopt(reference)

    def _adopt(self, reference: Reference) -> None:
        rows, columns = np.array(reference.shape) / reference.lattice.cell_width + 6
        self._reserve(40.0 * rows * columns**2, f"the fit to {len(reference.places):,} spots")
        self._ready = self._tracker(reference), Integrator(reference, self._options.binning)

    def _note_islands(self) -> None:
        if self._ready is not None and (islands := self._ready[0].islands()) > 1:
            self.notes[1:] = [
                f"shack-hartmann: the spots lie in {islands} islands. No slope shows a step "
                "between them, so the true error may be larger than the sensed one."
            ]

    def _tracker(self, reference: Reference) -> Tracker:
        options = self._options
        return Tracker(reference, options.threshold, self._camera.spec.full_scale, options.compiled)

    def _opened(self) -> tuple[Tracker, Integrator]:
        if self._ready is None:
            raise facesheet.DeviceError("it has no reference. Open it first.")
        return self._ready

    def _look(self) -> tuple[Array, Mask]:
        moved, found, _ = self._opened()[0].shifts(self._grab())
        return self._rise_um_per_px2 * moved.view(float), found

    def _shifts_px(self) -> Array:
        tracker = self._opened()[0]
        if tracker.last is None:
            return np.full((len(tracker.reference.places), 2), np.nan)
        return _rows_and_columns(tracker.last.moved)

    def _grab(self) -> Counts:
        frame, shape = np.asarray(self._camera.grab()), self._camera.spec.shape
        if frame.shape != shape:
            raise facesheet.FrameError(
                f"the camera gave a frame of the shape {frame.shape}, and its spec says {shape}."
            )
        return as_counts(frame)

    def _reference_in(self, image: Counts) -> Reference:
        full_scale = self._camera.spec.full_scale
        if image.max() > full_scale:  # a file on another scale, which was not clipped at this one
            full_scale = np.inf
        return Reference.from_frame(image, self._options.threshold, full_scale)

    def _live_reference(self, image: Counts) -> Reference:
        reference = self._reference_in(image)
        self._tracker(reference.perfected()).shifts(image)  # it must pass as any frame does
        return reference

    def _check_camera(self, file: Path, reference: Reference, then: dict[str, Any] | None) -> None:
        now = _camera_state.state_of(self._camera)
        if then is not None:
            _camera_state.check_same(file, then, now)
        elif keys := _camera_state.unusual(now):
            frame = _patiently(self._grab)
            _camera_state.check_by_spots(file, keys, frame, lambda: self._tracker(reference))

    def _stored_reference(self, file: Path) -> tuple[Reference, dict[str, Any] | None]:
        (image, camera), shape = _stored.read_frame(file), self._camera.spec.shape
        if shape is not None and image.shape != shape:
            raise facesheet.OptionError(
                f"sensor.reference: {file} has {image.shape[0]} × {image.shape[1]} pixels, and "
                f"the camera gives {shape[0]} × {shape[1]}. Restore the camera's region, or take "
                "a new reference."
            )
        try:
            return self._reference_in(image), camera
        except facesheet.FrameError as error:
            raise facesheet.OptionError(f"sensor.reference: in {file}, {error}") from None


def _patiently(take: Callable[[], T]) -> T:
    for _ in range(_ATTEMPTS):
        try:
            return take()
        except facesheet.FrameError as error:
            cause = str(error)
    raise facesheet.DeviceError(cause)


def _rows_and_columns(points: Points) -> Array:
    return np.column_stack([points.imag, points.real])
