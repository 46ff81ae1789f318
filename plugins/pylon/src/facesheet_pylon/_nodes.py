"""Set up a camera, whichever nodes its model has and whatever was left in them."""

from __future__ import annotations

from typing import Any

import facesheet
from facesheet_pylon._library import reason
from facesheet_pylon._options import PIXEL_BITS, Options

_PLAIN_AND_LINEAR = {
    "SequencerMode": "Off",  # first, as it locks others
    "SequenceEnable": False,
    "AcquisitionMode": "Continuous",
    "AcquisitionFrameRateEnable": False,
    "ExposureMode": "Timed",
    "ExposureAuto": "Off",
    "GainAuto": "Off",
    "Gamma": 1.0,
    "GammaEnable": False,
    "LUTEnable": False,
    "BinningHorizontal": 1,
    "BinningVertical": 1,
    "DecimationHorizontal": 1,
    "DecimationVertical": 1,
    "CenterX": False,
    "CenterY": False,
    "ReverseX": False,
    "ReverseY": False,
    "TestPattern": "Off",
    "TestImageSelector": "Off",
    "ImageCompressionMode": "Off",
}
# These have no one right value, or `nodes` may have set them.
_RECORDED = {
    "black_level": ("BlackLevel", "BlackLevelRaw"),
    "digital_shift": ("DigitalShift",),
    "gamma": ("Gamma",),
    "gamma_enable": ("GammaEnable",),
    "lut_enable": ("LUTEnable",),
    "scaling": ("ScalingHorizontal", "ScalingHorizontalAbs"),
    "noise_reduction": ("NoiseReduction", "BslNoiseReduction"),
    "sharpening": ("SharpnessEnhancement", "BslSharpnessEnhancement"),
}
# Models with no FrameStart give that trigger the other name.
_FRAME_TRIGGERS = ("FrameStart", "AcquisitionStart")


class Nodes:
    def __init__(self, genicam: Any, camera: Any) -> None:
        self._genicam, self._map = genicam, camera.GetNodeMap()
        device = camera.GetDeviceInfo()
        self._name = f"camera {device.GetSerialNumber()!r}, a {device.GetModelName()},"

    def prepare(self, options: Options) -> None:
        """Linear counts at the greatest depth, and then the user's own nodes."""
        for name, value in _PLAIN_AND_LINEAR.items():
            if self._writable(name):
                self._node(name).SetValue(value)
        offered = self._needed("PixelFormat").GetSymbolics()
        deepest = next((name for name in PIXEL_BITS if name in offered), None)
        # A colour camera offers Mono8 too, which it interpolates from its mosaic.
        mosaic = deepest == "Mono8" and any(name.startswith("Bayer") for name in offered)
        if deepest is None or mosaic or self._read("PixelColorFilter") not in (None, "None"):
            raise facesheet.DeviceError(
                f"{self._name} is a colour camera: it offers {', '.join(offered)}. "
                "Use a monochrome one."
            )
        self._node("PixelFormat").SetValue(deepest)
        if options.files is not None:
            self._node("ImageFileMode").SetValue("On")
            self._node("ImageFilename").SetValue(str(options.files))
        for name, wish in options.nodes.items():
            self._set_for_user(name, wish)

    def read_out(self, axis: int, options: Options) -> slice:
        """Make the camera send the least that covers the region, and say where in that it lies."""
        origin = self._needed(("OffsetY", "OffsetX")[axis])
        extent = self._needed(("Height", "Width")[axis])
        origin.SetValue(0)  # the extent's maximum depends on it
        extents = range(extent.GetMin(), extent.GetMax() + 1, extent.GetInc())
        first = options.offset_px[axis]
        end = first + options.size_px[axis] if options.size_px else max(extents[-1], first + 1)
        if end > extents[-1]:
            raise facesheet.OptionError(
                f"offset_px and size_px need {end} {('rows', 'columns')[axis]}, and the camera "
                f"has {extents[-1]}. Both keys give rows first, then columns."
            )
        start, length = next(
            (start, length)
            for start in reversed(range(0, first + 1, origin.GetInc()))
            for length in extents
            if end <= start + length <= extents[-1]
        )
        extent.SetValue(length)
        origin.SetValue(start)
        return slice(first - start, end - start)

    def set_sensitivity(self, options: Options) -> dict[str, Any]:
        """Set exposure and gain, and read them back. Older GigE models name them otherwise."""
        exposure = "ExposureTime" if self._writable("ExposureTime") else "ExposureTimeAbs"
        settings: dict[str, Any] = {
            "exposure_us": self._set_number(exposure, "exposure_us", options.exposure_us),
            "gain_db": None,
            "pixel_format": self._node("PixelFormat").GetValue(),
        }
        if self._writable("Gain"):
            settings["gain_db"] = self._set_number("Gain", "gain_db", options.gain_db)
        elif options.gain_db:
            raise facesheet.OptionError(
                "this camera takes no gain in dB. Leave gain_db out, and set nodes.GainRaw."
            )
        elif self._writable("GainRaw"):
            raw = self._node("GainRaw")
            raw.SetValue(options.nodes.get("GainRaw", raw.GetMin()))
            settings["gain_raw"] = raw.GetValue()
        return settings

    def state(self) -> dict[str, Any]:
        """What else a stored alignment depends on, as the camera has it."""
        axes = ("Vertical", "Horizontal")
        found: dict[str, Any] = {
            "reverse_x": bool(self._read("ReverseX")),
            "reverse_y": bool(self._read("ReverseY")),
            "binning": [self._read(f"Binning{axis}") or 1 for axis in axes],
            "decimation": [self._read(f"Decimation{axis}") or 1 for axis in axes],
        }
        if found["binning"] != [1, 1]:
            found["binning_mode"] = [self._read(f"Binning{axis}Mode") for axis in axes]
        optional = {key: self._read(*names) for key, names in _RECORDED.items()}
        return found | {key: value for key, value in optional.items() if value is not None}

    def full_scale(self) -> int:
        """Some models fill only 12 bits of Mono16, so the camera's own word counts too."""
        top: int = 2 ** PIXEL_BITS[self._node("PixelFormat").GetValue()] - 1
        return min(top, int(self._read("PixelDynamicRangeMax") or top))

    def trigger_by_software(self) -> None:
        """Any other trigger that was left on would hold frames back."""
        selector = self._needed("TriggerSelector")
        offered = selector.GetSymbolics()
        for trigger in offered:
            selector.SetValue(trigger)
            if self._writable("TriggerMode"):
                self._node("TriggerMode").SetValue("Off")
        chosen = next((trigger for trigger in _FRAME_TRIGGERS if trigger in offered), None)
        if chosen is not None:
            selector.SetValue(chosen)
        if chosen is None or "Software" not in self._needed("TriggerSource").GetSymbolics():
            raise facesheet.DeviceError(
                f"{self._name} has no software trigger for a frame. Use a newer model."
            )
        self._node("TriggerSource").SetValue("Software")
        self._node("TriggerMode").SetValue("On")

    def _set_number(self, name: str, key: str, value: float) -> float:
        node = self._needed(name)
        try:
            node.SetValue(float(value))
        except self._genicam.OutOfRangeException:
            limits = f"{node.GetMin():.8g} to {node.GetMax():.8g}"
            raise facesheet.OptionError(
                f"{key} = {value:.8g} is beyond this camera. Give {limits}."
            ) from None
        return float(node.GetValue())

    def _set_for_user(self, name: str, value: object) -> None:
        if not self._writable(name):
            raise facesheet.OptionError(
                f"nodes.{name}: the camera has no writable node of that name. "
                "pylon Viewer shows the names."
            )
        node = self._node(name)
        try:
            node.FromString(str(int(value) if isinstance(value, bool) else value))
        except (self._genicam.GenericException, AttributeError) as error:
            choices = node.GetSymbolics() if hasattr(node, "GetSymbolics") else ()
            cure = f" Choose from {', '.join(choices)}." if choices else ""
            raise facesheet.OptionError(
                f"nodes.{name} = {value!r} was refused: {reason(error)}.{cure}"
            ) from None

    def _read(self, *names: str) -> Any:
        """The value of the first of these that the model has."""
        for node in map(self._node, names):
            if node is not None and self._genicam.IsReadable(node):
                return node.GetValue()
        return None

    def _needed(self, name: str) -> Any:
        if (node := self._node(name)) is None:
            raise facesheet.DeviceError(f"{self._name} has no node {name}. Use a newer model.")
        return node

    def _node(self, name: str) -> Any:
        try:
            node = self._map.GetNode(name)
        except self._genicam.LogicalErrorException:  # newer versions give a placeholder
            return None
        return node if self._genicam.IsAvailable(node) else None

    def _writable(self, name: str) -> bool:
        node = self._node(name)
        return node is not None and bool(self._genicam.IsWritable(node))
