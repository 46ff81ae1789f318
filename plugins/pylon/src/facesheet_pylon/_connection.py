"""One open camera. Only this holds pylon's objects; call it through `_library.shielded`."""

from __future__ import annotations

import os
import time
from contextlib import ExitStack
from typing import Any

from numpy.typing import NDArray

import facesheet
from facesheet_pylon import _library
from facesheet_pylon._nodes import Nodes
from facesheet_pylon._options import EMULATOR, Options

_MARGIN_MS = 3000  # time for the largest frames on a slow link
_READY_MS = 1000
_BLIND_PAUSE_S = 0.05
_FIRST_FRAME_ATTEMPTS = 5


class Connection:
    def __init__(self, options: Options) -> None:
        self._pylon, self._genicam = _library.load()
        self._options = options
        self._name = f"camera {options.serial!r}"
        self._undo = ExitStack()
        self._camera: Any = None
        self._frame_overdue = False

    def start(self) -> tuple[dict[str, Any], int]:
        """Start grabbing. Return the settings as the camera took them, and its full scale."""
        options, camera = self._options, self._attach()
        nodes = Nodes(self._genicam, camera)
        nodes.prepare(options)
        self._crop = nodes.read_out(0, options), nodes.read_out(1, options)
        settings = nodes.set_sensitivity(options) | nodes.state()
        self._timeout_ms = round(settings["exposure_us"] / 1000) + _MARGIN_MS
        nodes.trigger_by_software()
        # A camera left triggered looks dead to the next program.
        self._undo.callback(camera.TriggerMode.SetValue, "Off")
        self._undo.callback(camera.StopGrabbing)
        camera.MaxNumBuffer.SetValue(2)
        self._restart()
        # The emulator's frames are no larger than its files, whatever the nodes say.
        shape = self._first_frame().shape
        if options.size_px is not None and shape != tuple(options.size_px):
            raise facesheet.OptionError(
                f"size_px = {list(options.size_px)}, but the frames hold only {list(shape)}."
            )
        self._restart()  # which rewinds those files
        settings.update(size_px=list(shape), offset_px=list(options.offset_px))
        return settings, nodes.full_scale()

    def expose(self) -> NDArray[Any]:
        """One frame, exposed after this call began."""
        camera = self._camera
        if camera.IsCameraDeviceRemoved():
            raise facesheet.DeviceError(f"{self._name} is gone. {_library.CHECK_LINK}")
        # A frame that timed out or was interrupted may yet come, and pass for this one.
        if self._frame_overdue or camera.GetGrabResultWaitObject().Wait(0):
            self._restart()
        self._wait_until_ready()
        self._frame_overdue = True
        camera.ExecuteSoftwareTrigger()
        result = camera.RetrieveResult(self._timeout_ms, self._pylon.TimeoutHandling_Return)
        try:
            if not result.IsValid():
                raise facesheet.FrameError(
                    f"{self._name} sent no frame within {self._timeout_ms} ms of the trigger. "
                    f"{_library.CHECK_LINK}"
                )
            self._frame_overdue = False
            if not result.GrabSucceeded():  # its error code may be 0, and its array looks whole
                raise facesheet.FrameError(
                    f"{self._name} sent a bad frame: {result.GetErrorDescription()}"
                )
            frame: NDArray[Any] = result.GetArray()[self._crop]
            return frame
        finally:
            result.Release()

    def stop(self) -> None:
        """Undo as much as `start` did. Every step runs, whatever fails."""
        self._camera = None
        self._undo.close()

    def _attach(self) -> Any:
        """Look on the one transport named: a search of them all broadcasts on the network."""
        name = self._options.transport
        if name == EMULATOR:
            os.environ.setdefault("PYLON_CAMEMU", "1")
        factory = self._pylon.TlFactory.GetInstance()
        transport = factory.CreateTl(name)
        if transport is None:
            cure = "Install Basler's pylon Software Suite with the driver for it."
            if name == EMULATOR:
                cure = "Set the environment variable PYLON_CAMEMU to 1 before Python starts."
            raise facesheet.DeviceError(f"pylon has no transport {name!r}. {cure}")
        self._undo.callback(factory.ReleaseTl, transport)
        attached = {entry.GetSerialNumber(): entry for entry in transport.EnumerateDevices()}
        if self._options.serial not in attached:
            raise facesheet.DeviceError(
                f"{self._name} is not on the transport {name!r}, which has "
                f"{', '.join(map(repr, attached)) or 'no cameras'}. Check sensor.camera.serial, "
                "sensor.camera.transport and the cable. On Linux, a USB camera needs Basler's "
                "udev rules."
            )
        device = transport.CreateDevice(attached[self._options.serial])
        camera = self._camera = self._pylon.InstantCamera(device)
        self._undo.callback(camera.DestroyDevice)
        self._undo.callback(camera.Close)
        camera.Open()
        return camera

    def _wait_until_ready(self) -> None:
        """A trigger that comes too soon is lost, and some models cannot say when they are ready."""
        try:
            or_raise = self._pylon.TimeoutHandling_ThrowException
            self._camera.WaitForFrameTriggerReady(_READY_MS, or_raise)
        except self._genicam.GenericException:
            time.sleep(_BLIND_PAUSE_S)

    def _restart(self) -> None:
        """Start grabbing with no frame queued or under way."""
        self._camera.StopGrabbing()
        self._camera.StartGrabbing(self._pylon.GrabStrategy_OneByOne)
        self._frame_overdue = False

    def _first_frame(self) -> NDArray[Any]:
        reasons: list[str] = []
        while len(reasons) < _FIRST_FRAME_ATTEMPTS:
            try:
                return self.expose()
            except facesheet.FrameError as error:
                reasons.append(str(error))
        raise facesheet.DeviceError(f"no good frame in {len(reasons)} tries: {reasons[0]}")
