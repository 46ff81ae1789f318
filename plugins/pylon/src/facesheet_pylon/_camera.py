"""The camera as facesheet sees it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet_pylon._connection import Connection
from facesheet_pylon._library import log, shielded
from facesheet_pylon._options import Options

_SATURATED = 0.98  # of full scale


class Basler:
    def __init__(self, options: Options) -> None:
        if options.files is not None and not options.files.exists():
            raise facesheet.OptionError(
                f"files: {options.files} does not exist. Name a 16-bit PNG, or a folder of them."
            )
        self._options = options
        self._name = f"camera {options.serial!r}"
        self._connection: Connection | None = None
        # The full scale depends on the model, and is known only after open().
        self.spec = facesheet.CameraSpec(options.size_px, 0xFFFF, options.serial)
        self.settings: dict[str, Any] = {}

    def open(self) -> None:
        if self._connection is not None:
            raise facesheet.DeviceError(f"{self._name} is open already.")
        self._connection = Connection(self._options)
        try:
            self.settings, top = shielded(self._connection.start, f"{self._name} did not start")
            self.spec = facesheet.CameraSpec(self.settings["size_px"], top, self._options.serial)
        except BaseException:
            self.close()
            raise

    def grab(self) -> NDArray[Any]:
        frame, count, top = self._expose(), self._options.average, self.spec.full_scale
        if count == 1:
            return frame
        total, saturated = frame.astype(float), frame >= _SATURATED * top
        for _ in range(count - 1):
            try:
                frame = self._expose()
            except facesheet.FrameError:  # one bad frame should not cost the good ones so far
                frame = self._expose()
            total += frame
            saturated |= frame >= _SATURATED * top
        return np.where(saturated, top, total / count)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        try:
            if connection is not None:
                shielded(connection.stop, f"{self._name} did not close cleanly")
        except facesheet.DeviceError as error:
            log.warning("%s", str(error))

    def _expose(self) -> NDArray[Any]:
        if self._connection is None:
            raise facesheet.DeviceError(f"{self._name} is not open.")
        frame = shielded(self._connection.expose, f"{self._name} could not take a frame")
        if frame.shape != self.spec.shape:
            raise facesheet.DeviceError(
                f"{self._name} sent a frame of {frame.shape} pixels after one of "
                f"{self.spec.shape}. Files for the emulator must all have one size."
            )
        return frame
