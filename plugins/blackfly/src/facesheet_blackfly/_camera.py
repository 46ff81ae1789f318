"""The camera as facesheet sees it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet_blackfly import _faults, _sdk
from facesheet_blackfly._connection import Connection
from facesheet_blackfly._options import Options

FULL_SCALE = 0xFFF0  # Mono16 holds the 12 bits at the top
SATURATED = 0.98 * FULL_SCALE


class Blackfly:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._connection: Connection | None = None
        self.spec = facesheet.CameraSpec(options.size_px, FULL_SCALE, options.serial)
        self.settings: dict[str, Any] = {}

    @property
    def notes(self) -> list[str]:
        settings = self.settings
        left = [f"flipped in {axis}" for axis in "xy" if settings.get(f"reverse_{axis}")]
        for key in ("binning", "decimation"):
            rows, columns = settings.get(key, (1, 1))
            if rows * columns > 1:
                left.append(f"with {rows} × {columns} {key}")
        if not left:
            return []
        return [f"The camera was found {' and '.join(left)}, and is used so. SpinView sets that."]

    def open(self) -> None:
        connection = Connection(_sdk.load(), self._options)
        try:
            self.settings = _faults.detached(connection.start, self._options.serial, "start")
            shape = self.settings["size_px"]
            self.spec = facesheet.CameraSpec(shape, FULL_SCALE, self._options.serial)
            self._connection = connection
        except BaseException:
            connection.stop()
            raise

    def grab(self) -> NDArray[Any]:
        peak = self._expose()
        if self._options.average == 1:
            return peak
        total = peak.astype(np.uint32)
        for _ in range(self._options.average - 1):
            try:
                frame = self._expose()
            except facesheet.FrameError:  # or a long average might never finish on a poor link
                frame = self._expose()
            total += frame
            np.maximum(peak, frame, out=peak)
        return np.where(peak >= SATURATED, FULL_SCALE, total / self._options.average)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None and (failures := connection.stop()):
            # The frames were good, so this fails no run. Later failures follow from the first.
            _faults.log.warning("%s", failures[0])

    def _expose(self) -> NDArray[np.uint16]:
        if self._connection is None:
            raise facesheet.DeviceError(f"camera {self._options.serial!r} is not open.")
        return _faults.detached(self._connection.expose, self._options.serial, "take a frame")
