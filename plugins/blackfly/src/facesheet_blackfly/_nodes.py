"""Set or record every node that shapes a frame. The camera remembers what others left in them."""

from __future__ import annotations

from typing import Any

import facesheet
from facesheet_blackfly import _faults, _region
from facesheet_blackfly._features import Features, Value
from facesheet_blackfly._options import Options

BUFFERS = 4

# Names that end in "Enabled" are those of models before the Blackfly S.
_LINEAR: dict[str, Value] = {
    "SequencerMode": "Off",  # first, as it locks others
    "ExposureMode": "Timed",
    "GammaEnable": False,
    "GammaEnabled": False,
    "LUTEnable": False,
    "TestPattern": "Off",
}
# A camera that does not let these be written is not using them.
_STEADY: dict[str, Value] = {
    "AcquisitionFrameRateAuto": "Off",
    "AcquisitionFrameRateEnable": False,
    "AcquisitionFrameRateEnabled": False,
    "BlackLevelClampingEnable": False,
    "SharpeningEnable": False,
    "SharpnessEnabled": False,
    "BinningSelector": "All",
    "DecimationSelector": "All",
    "BlackLevelSelector": "All",
}
_NEEDED = {
    "PixelFormat": "Mono16",
    "TriggerSelector": "FrameStart",
    "TriggerSource": "Software",
}
_OTHER_TRIGGERS = ("AcquisitionStart", "FrameBurstStart", "ExposureActive")
_RECORDED = {
    "black_level": ("BlackLevel", float),
    "adc_depth": ("AdcBitDepth", str),
    "gain_conversion": ("GainConversion", str),
    "video_mode": ("VideoMode", str),
}


class Nodes:
    def __init__(self, spin: Any, camera: Any, options: Options) -> None:
        self._spin, self._camera, self._options = spin, camera, options
        self._features = Features(spin, camera)

    def configure(self) -> tuple[_region.Span, _region.Span]:
        """Make the camera give deep, linear frames on a software trigger. The order matters."""
        camera, options, features = self._camera, self._options, self._features
        for name, entry in _NEEDED.items():
            if not features.offers(name, entry):
                raise self._refusal(f"offers no {name} {entry}. Use a monochrome Blackfly S.")
        self._untrigger()
        self._make_linear()
        self._choose(camera, AcquisitionMode="Continuous", PixelFormat="Mono16")
        features.try_to_set("AdcBitDepth", "Bit12")
        height, width = options.size_px or (None, None)
        top, left = options.offset_px
        rows = _region.select(camera.OffsetY, camera.Height, top, height, "rows")
        columns = _region.select(camera.OffsetX, camera.Width, left, width, "columns")
        self._choose(camera, ExposureAuto="Off", GainAuto="Off")
        _set_within_limits(camera.ExposureTime, "exposure_us", options.exposure_us)
        _set_within_limits(camera.Gain, "gain_db", options.gain_db)
        self._choose(camera, TriggerSource="Software", TriggerMode="On")
        stream = camera.TLStream
        self._choose(stream, StreamBufferHandlingMode="NewestOnly", StreamBufferCountMode="Manual")
        stream.StreamBufferCountManual.SetValue(BUFFERS)
        return rows, columns

    def left_as_found(self) -> dict[str, Any]:
        """What is the user's to choose in SpinView, and a stored alignment depends on."""
        read, axes = self._features.read, ("Vertical", "Horizontal")
        found: dict[str, Any] = {
            "reverse_x": bool(read("ReverseX", bool)),
            "reverse_y": bool(read("ReverseY", bool)),
            "binning": [read(f"Binning{axis}", int) or 1 for axis in axes],
            "decimation": [read(f"Decimation{axis}", int) or 1 for axis in axes],
        }
        if found["binning"] != [1, 1]:
            found["binning_mode"] = [read(f"Binning{axis}Mode", str) for axis in axes]
        optional = {key: read(*node) for key, node in _RECORDED.items()}
        return found | {key: value for key, value in optional.items() if value is not None}

    def _untrigger(self) -> None:
        """Any other trigger that was left on would hold frames back."""
        for trigger in _OTHER_TRIGGERS:
            if self._features.try_to_set("TriggerSelector", trigger):
                self._features.try_to_set("TriggerMode", "Off")
        self._choose(self._camera, TriggerSelector="FrameStart", TriggerMode="Off")

    def _make_linear(self) -> None:
        features = self._features
        for name, value in _LINEAR.items():
            if features.try_to_set(name, value):
                continue
            if (found := features.read(name, type(value))) not in (None, value):
                raise self._refusal(
                    f"keeps {name} at {found}, and must have {value}. {_faults.CLOSE_OTHERS}"
                )
        for name, value in _STEADY.items():
            features.try_to_set(name, value)

    def _refusal(self, reason: str) -> facesheet.DeviceError:
        node = getattr(self._camera.TLDevice, "DeviceModelName", None)
        model = "" if node is None else f", a {node.GetValue()},"
        return facesheet.DeviceError(f"camera {self._options.serial!r}{model} {reason}")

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
