"""Set every node that the driver relies on. The camera remembers what others left in them."""

from __future__ import annotations

from typing import Any

import facesheet
from facesheet_blackfly import _faults, _region
from facesheet_blackfly._options import Options

BUFFERS = 4


class Nodes:
    def __init__(self, spin: Any, camera: Any, options: Options) -> None:
        self._spin, self._camera, self._options = spin, camera, options

    def configure(self) -> tuple[_region.Span, _region.Span]:
        """Make the camera give linear 12-bit frames on a software trigger. The order matters."""
        camera, options = self._camera, self._options
        self._choose(camera, TriggerMode="Off", AcquisitionMode="Continuous")
        self._choose(camera, PixelFormat="Mono16", AdcBitDepth="Bit12")
        height, width = options.size_px or (None, None)
        top, left = options.offset_px
        rows = _region.select(camera.OffsetY, camera.Height, top, height, "rows")
        columns = _region.select(camera.OffsetX, camera.Width, left, width, "columns")
        self._choose(camera, ExposureAuto="Off", GainAuto="Off")
        _set_within_limits(camera.ExposureTime, "exposure_us", options.exposure_us)
        _set_within_limits(camera.Gain, "gain_db", options.gain_db)
        camera.GammaEnable.SetValue(False)
        self._choose(camera, TriggerSelector="FrameStart", TriggerSource="Software")
        self._choose(camera, TriggerMode="On")
        stream = camera.TLStream
        self._choose(stream, StreamBufferHandlingMode="NewestOnly", StreamBufferCountMode="Manual")
        stream.StreamBufferCountManual.SetValue(BUFFERS)
        return rows, columns

    def _choose(self, owner: Any, **entries: str) -> None:
        for name, entry in entries.items():
            try:
                getattr(owner, name).SetValue(getattr(self._spin, f"{name}_{entry}"))
            except self._spin.SpinnakerException as error:
                action = f"set {name} to {entry}"
                raise _faults.explain(error, self._options.serial, action) from None


def _set_within_limits(node: Any, key: str, value: float) -> None:
    low, high = node.GetMin(), node.GetMax()
    if not low <= value <= high:
        raise facesheet.OptionError(
            f"{key} = {value:.10g} is beyond this camera. Give {low:.10g} to {high:.10g}."
        )
    node.SetValue(float(value))
