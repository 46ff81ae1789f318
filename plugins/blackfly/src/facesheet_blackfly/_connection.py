"""One open camera. Only this holds Spinnaker's objects; call it through `_faults.detached`."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet_blackfly import _faults, _nodes
from facesheet_blackfly._options import Options
from facesheet_blackfly._sdk import Sdk

_MARGIN_MS = 1000
_SLOW_LINK_BYTES_PER_MS = 30_000  # USB 2, or a busy hub
_FIRST_FRAME_ATTEMPTS = 5
_MOST_QUEUED = 100


class Connection:
    def __init__(self, sdk: Sdk, options: Options) -> None:
        self._sdk, self._spin, self._options = sdk, sdk.spin, options
        self._name = f"camera {options.serial!r}"
        self._list: Any = None
        self._camera: Any = None
        self._initialised = False
        self._frame_overdue = False

    def start(self) -> dict[str, Any]:
        """Start streaming, and return the settings as the camera rounded them."""
        self._list = self._sdk.claim(self._options.serial, self)
        camera = self._camera = self._find()
        self._initialised = True  # first, since Ctrl-C during Init() surfaces once it is done
        camera.Init()
        self._stop_streaming()
        nodes = _nodes.Nodes(self._spin, camera, self._options)
        rows, columns = nodes.configure()
        found = nodes.left_as_found()
        self._read_shape = rows.read_size, columns.read_size
        self._crop = rows.crop, columns.crop
        exposure_us = float(camera.ExposureTime.GetValue())
        frame_bytes = 2 * math.prod(self._read_shape)
        transfer_ms = frame_bytes / _SLOW_LINK_BYTES_PER_MS
        self._timeout_ms = math.ceil(exposure_us / 1000 + transfer_ms + _MARGIN_MS)
        _faults.warn_of_usbfs(_nodes.BUFFERS * frame_bytes)
        camera.BeginAcquisition()
        self._discard_first_frame()
        return {
            "exposure_us": exposure_us,
            "gain_db": float(camera.Gain.GetValue()),
            "size_px": [rows.size, columns.size],
            "offset_px": [rows.offset, columns.offset],
            **found,
        }

    def expose(self) -> NDArray[np.uint16]:
        """One frame, exposed after this call began."""
        self._drain()
        self._frame_overdue = True
        self._camera.TriggerSoftware.Execute()
        image = self._next_image(self._timeout_ms)
        if image is None:
            raise facesheet.FrameError(
                f"{self._name} sent no frame within {self._timeout_ms} ms of the trigger. "
                f"{_faults.CLOSE_OTHERS} {_faults.CHECK_LINK}"
            )
        try:
            self._frame_overdue = False
            return self._copy(image)
        finally:
            image.Release()

    def stop(self) -> list[str]:
        """Undo as much as `start` did, whatever fails, and return what failed."""
        steps = [self._clear_list, self._release_system]
        if self._initialised:
            steps = [self._stop_streaming, self._untrigger, self._deinitialise, *steps]
        failures: list[str] = []
        interruption = None
        for step in steps:
            try:
                _faults.detached(step, self._options.serial, "close")
            except facesheet.DeviceError as error:
                failures.append(str(error))
            except BaseException as error:
                interruption = error
        if interruption is not None:
            raise interruption
        return failures

    def _find(self) -> Any:
        """Walk the list, since what `GetBySerial` does with an absent serial varies."""
        attached = []
        for index in range(self._list.GetSize()):
            with suppress(self._spin.SpinnakerException):  # another camera's trouble is not ours
                camera = self._list.GetByIndex(index)
                attached.append(camera.TLDevice.DeviceSerialNumber.GetValue())
                if attached[-1] == self._options.serial:
                    return camera
        if attached:
            cure = f"Set sensor.camera.serial to one that is: {', '.join(map(repr, attached))}."
        else:
            cure = (
                f"Spinnaker finds no cameras at all. {_faults.CHECK_LINK} "
                "On Linux, you must be in the group flirimaging."
            )
        raise facesheet.DeviceError(f"{self._name} is not attached. {cure}")

    def _discard_first_frame(self) -> None:
        """The first trigger after a change of mode may be ignored."""
        for _ in range(_FIRST_FRAME_ATTEMPTS):
            try:
                self.expose()
                return
            except facesheet.FrameError as error:
                reason = str(error)
        raise facesheet.DeviceError(f"no good frame in {_FIRST_FRAME_ATTEMPTS} tries: {reason}")

    def _drain(self) -> None:
        # A frame that timed out or was interrupted may yet come, and pass for the next one.
        wait_ms = self._timeout_ms if self._frame_overdue else self._spin.EVENT_TIMEOUT_NONE
        for _ in range(_MOST_QUEUED):
            image = self._next_image(wait_ms)
            if image is None:
                return
            image.Release()
            wait_ms = self._spin.EVENT_TIMEOUT_NONE
        raise facesheet.DeviceError(
            f"{self._name} sends frames without a trigger. {_faults.CLOSE_OTHERS}"
        )

    def _next_image(self, timeout_ms: int) -> Any:
        try:
            return self._camera.GetNextImage(timeout_ms)
        except self._spin.SpinnakerException as error:
            if _faults.code_of(error) != _faults.TIMEOUT:
                raise
        return None

    def _copy(self, image: Any) -> NDArray[np.uint16]:
        if image.IsIncomplete():
            raise facesheet.FrameError(
                f"{self._name} sent an incomplete frame (status {image.GetImageStatus()}). "
                f"{_faults.CHECK_LINK} {_faults.RAISE_USBFS}"
            )
        buffer = image.GetNDArray()
        if buffer.dtype != np.uint16 or buffer.shape != self._read_shape:
            raise facesheet.DeviceError(
                f"{self._name} was set to Mono16 frames of {self._read_shape} pixels, and sent "
                f"{buffer.dtype} of {buffer.shape}. {_faults.CLOSE_OTHERS}"
            )
        return np.array(buffer[self._crop])  # the SDK reuses its buffer after Release()

    def _stop_streaming(self) -> None:
        if self._camera.IsStreaming():
            self._camera.EndAcquisition()

    def _untrigger(self) -> None:
        """A camera left triggered looks dead to the next program."""
        self._camera.TriggerMode.SetValue(self._spin.TriggerMode_Off)

    def _deinitialise(self) -> None:
        self._camera.DeInit()

    def _clear_list(self) -> None:
        self._camera = None
        cameras, self._list = self._list, None
        if cameras is not None:
            cameras.Clear()

    def _release_system(self) -> None:
        self._sdk.release(self._options.serial, self)
