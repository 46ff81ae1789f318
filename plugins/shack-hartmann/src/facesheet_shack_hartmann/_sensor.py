"""camera frame -> spots -> their lenslets -> slopes -> surface"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import facesheet
from facesheet import Array
from facesheet_shack_hartmann import _stored
from facesheet_shack_hartmann._options import Options
from facesheet_shack_hartmann._reference import Reference
from facesheet_shack_hartmann._spots import Image, as_image, find_spots
from facesheet_shack_hartmann._surface import Integrator

if TYPE_CHECKING:
    from facesheet import AlignmentGuide

_ATTEMPTS = 5
_REFERENCE_FRAMES = 16
# A spot that was just bright enough for the reference must not flicker in and out.
_HYSTERESIS = 0.7


class ShackHartmann:
    def __init__(self, options: Options, context: facesheet.Context) -> None:
        if context.camera is None:
            raise facesheet.OptionError(
                'it needs a camera. Add a [sensor.camera] table, as with use = "sim-hartmann".'
            )
        self._options, self._camera, self._reserve = options, context.camera, context.reserve
        self._ready: tuple[Reference, Integrator] | None = None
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

    def open(self) -> None:
        if self._aligning:
            return
        file = self._options.reference
        if file is not None:
            reference = self._stored_reference(file)
            self.notes = [f"shack-hartmann: the reference {file.name} has {reference.describe()}."]
        else:
            reference = self._first_reference().perfected()
            self.notes = [
                f"shack-hartmann: {reference.describe()}. With no sensor.reference, shapes are "
                "relative to a perfect grid fitted to the first frame. That hides the tilt and "
                "focus of that moment, and counts the optics' own errors as the mirror's. "
                "`facesheet align` takes a reference."
            ]
        self._adopt(reference)

    def measure(self) -> Array:
        if self._ready is None:
            raise facesheet.DeviceError("it has no reference. Open it first.")
        reference, integrator = self._ready
        threshold, full_scale = self._options.threshold, self._camera.spec.full_scale
        spots = find_spots(
            self._grab(), reference.lattice.pitch, _HYSTERESIS * threshold, full_scale
        )
        lenslets, moved = reference.pair(spots)
        return integrator.surface(lenslets, self._rise_um_per_px2 * moved)

    def close(self) -> None:
        self._ready = None

    def align(self, guide: AlignmentGuide) -> None:
        file = self._options.reference
        path = guide.destination((file or Path("hartmann-reference")).with_suffix(_stored.SUFFIX))
        flat = guide.stage("flat")
        if not flat:
            guide.stage("mirror")
        frame = guide.average(_REFERENCE_FRAMES)
        try:
            reference = self._reference_in(as_image(frame))
        except facesheet.FrameError as error:
            raise facesheet.DeviceError(f"no reference was saved: {error}") from None
        guide.say(f"found {reference.describe()}")
        guide.say(f"shapes will be relative to the {'flat' if flat else 'resting mirror'}")
        guide.save(path, lambda scratch: _stored.write_frame(scratch, frame))
        if file is None or file.resolve() != path.resolve():
            guide.say(f"to use it, set sensor.reference to {path}")
        if flat:
            guide.stage("mirror")
        self._aligning = False
        self._adopt(reference)

    def _adopt(self, reference: Reference) -> None:
        rows, columns = np.array(reference.shape) / reference.lattice.cell_width + 6
        self._reserve(40.0 * rows * columns**2, f"the fit to {len(reference.places):,} spots")
        self._ready = reference, Integrator(reference, self._options.binning)

    def _grab(self) -> Image:
        frame, shape = np.asarray(self._camera.grab()), self._camera.spec.shape
        if frame.shape != shape:
            raise facesheet.FrameError(
                f"the camera gave a frame of the shape {frame.shape}, and its spec says {shape}."
            )
        return as_image(frame)

    def _reference_in(self, image: Image) -> Reference:
        return Reference.from_frame(image, self._options.threshold, self._camera.spec.full_scale)

    def _first_reference(self) -> Reference:
        for _ in range(_ATTEMPTS):
            try:
                return self._reference_in(self._grab())
            except facesheet.FrameError as error:
                cause = str(error)
        raise facesheet.DeviceError(cause)

    def _stored_reference(self, file: Path) -> Reference:
        image, shape = _stored.read_frame(file), self._camera.spec.shape
        if shape is not None and image.shape != shape:
            raise facesheet.OptionError(
                f"sensor.reference: {file} has {image.shape[0]} × {image.shape[1]} pixels, and "
                f"the camera gives {shape[0]} × {shape[1]}. Restore the camera's region, or take "
                "a new reference."
            )
        try:
            return self._reference_in(image)
        except facesheet.FrameError as error:
            raise facesheet.OptionError(f"sensor.reference: in {file}, {error}") from None
