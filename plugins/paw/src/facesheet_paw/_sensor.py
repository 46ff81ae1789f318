"""`paw` behind the sensor contract."""

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np

import facesheet
from facesheet import Array
from facesheet_paw import _camera_state
from facesheet_paw._alignment import Alignment
from facesheet_paw._options import Options
from facesheet_paw._reconstruction import Reconstruction, rim_width


class PawSensor:
    def __init__(self, options: Options, context: facesheet.Context) -> None:
        if context.camera is None:
            raise facesheet.OptionError(
                'it needs a camera. Add a table [sensor.camera], with use = "blackfly" or another.'
            )
        self._options, self._camera, self._reserve = options, context.camera, context.reserve
        self._stored: Alignment | None = None
        self._ignores_file = options.alignment is False or context.aligning
        self._reconstruction: Reconstruction | None = None
        self._unproven: dict[str, Any] = {}
        self._load()
        self.spec = self._described()

    @property
    def notes(self) -> list[str]:
        if self._ignores_file and self._options.alignment is not False:
            return []
        if self._stored is None:
            return [
                "The PAW sensor is not aligned: it takes the frame's quarters as they lie, with no "
                "dark or flat field, so shapes carry its own errors. Run `facesheet align`."
            ]
        info = self._stored.info
        notes = [f"The PAW sensor uses the alignment {self._path.name} of {info['created']}."]
        if info["reference"] != "flat":
            notes.append(
                "Shapes are relative to the resting mirror, on which the flat field was taken: "
                "its own shape is not in them."
            )
        if not info["has_dark"]:
            notes.append(
                "The alignment has no dark frame, so heights read low by the share of the counts "
                "that is black level or stray light."
            )
        if _camera_state.unrecorded(self._stored, self._camera):
            notes.append(
                "The alignment does not record the camera's flips, binning or black level, so only "
                "the frames vouch for it. Run `facesheet align` again to record them."
            )
        return notes

    def open(self) -> None:
        self._load()
        if self._stored is not None:
            self._refuse(_camera_state.mismatch(self._stored, self._camera))
            self._unproven = _camera_state.unrecorded(self._stored, self._camera)
        self.spec = self._described()
        camera = self._camera.spec
        if camera.shape is not None:  # else the core reports the camera's breach
            alignment = self._stored or Alignment.of_quarters(camera.shape)
            self._reconstruction = Reconstruction(self._options, alignment, camera.full_scale)
            if _camera_state.unusual(self._unproven):
                with contextlib.suppress(facesheet.FrameError):  # then the first good frame tells
                    self.measure()

    def measure(self) -> Array:
        return self.measure_region(np.s_[:, :])

    def measure_region(self, region: tuple[slice, slice]) -> Array:
        if self._reconstruction is None:
            raise facesheet.DeviceError("it is not open. Call open() first.")
        frame, shape = np.asarray(self._camera.grab()), self._camera.spec.shape
        if frame.shape != shape or frame.dtype.kind not in "fiu":
            raise facesheet.FrameError(
                f"the camera gave {frame.dtype} of the shape {frame.shape}, and its spec promises "
                f"counts of the shape {shape}. Set it to a monochrome format."
            )
        if self._unproven:
            slopes = self._reconstruction.slopes
            self._refuse(_camera_state.mismatch_in(frame, slopes, self._unproven))
            self._unproven = {}
        return self._reconstruction.surface(frame, region)

    def close(self) -> None:
        self._reconstruction = None

    def align(self, guide: facesheet.AlignmentGuide) -> None:
        from facesheet_paw._procedure import align, check

        path = guide.destination(self._path)
        self._reconstruction = None
        alignment = align(guide, self._options, self._camera)
        guide.save(path, alignment.write)
        if path.resolve() != self._path.resolve() or self._options.alignment is False:
            guide.say("To use it, give its path as sensor.alignment.")
        elif self._options.alignment is None:
            guide.say("Runs in this folder use it. Elsewhere, give its path as sensor.alignment.")
        check(guide, Reconstruction(self._options, alignment, self._camera.spec.full_scale))

    @property
    def _path(self) -> Path:
        """By default each camera has a file of its own, in the working folder."""
        if isinstance(self._options.alignment, Path):
            return self._options.alignment
        identity = re.sub(r"[^\w-]+", "_", str(self._camera.spec.identity or ""))[:60]
        return Path(f"paw-alignment-{identity}.npz" if identity else "paw-alignment.npz")

    def _refuse(self, mismatch: str | None) -> None:
        if mismatch is not None:
            raise facesheet.InputError(
                f"{self._path} does not fit: {mismatch}. Set that back, run `facesheet align` "
                "again, or go without it by sensor.alignment = false."
            )

    def _load(self) -> None:
        wanted = self._options.alignment is not None or self._path.exists()
        if wanted and self._stored is None and not self._ignores_file:
            self._stored = Alignment.read(self._path, self._reserve)

    def _described(self) -> facesheet.SensorSpec:
        frame, sees_piston = self._camera.spec.shape, self._options.rim_px != 0
        if self._stored is not None:
            shape, identity = self._stored.shape, f"alignment {self._stored.digest()}"
        elif frame is not None:
            shape, identity = (frame[0] // 2, frame[1] // 2), None
        else:
            return facesheet.SensorSpec(None, sees_piston)
        rim_width(self._options, shape)
        self._reserve(200.0 * shape[0] * shape[1], "the PAW sensor's images")
        return facesheet.SensorSpec(shape, sees_piston, identity)
