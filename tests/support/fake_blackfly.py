"""The hardware behind `fake_pyspin`: a camera's nodes, its frames and its faults.

Where the real camera's behaviour is not known, this takes the stricter choice.
"""

import numpy as np

ENUMERATIONS = {
    "AcquisitionMode": ["SingleFrame", "MultiFrame", "Continuous"],
    "AdcBitDepth": ["Bit10", "Bit12"],
    "BinningHorizontalMode": ["Sum", "Average"],
    "BinningVerticalMode": ["Sum", "Average"],
    "ExposureAuto": ["Continuous", "Once", "Off"],
    "ExposureMode": ["TriggerWidth", "Timed"],
    "GainAuto": ["Continuous", "Once", "Off"],
    "PixelFormat": ["Mono8", "Mono16"],
    "StreamBufferCountMode": ["Manual"],
    "StreamBufferHandlingMode": [
        "OldestFirst",
        "OldestFirstOverwrite",
        "NewestFirst",
        "NewestOnly",
    ],
    "TestPattern": ["Off", "Increment"],
    "TriggerMode": ["On", "Off"],
    "TriggerSelector": ["AcquisitionStart", "FrameStart"],
    "TriggerSource": ["Line0", "Software"],
}
STREAM_NODES = {"StreamBufferHandlingMode", "StreamBufferCountMode", "StreamBufferCountManual"}
_LOCKED_WHILE_STREAMING = {"PixelFormat", "AdcBitDepth", "Width", "Height", "AcquisitionMode"}
_COARSENING = [(f"Binning{axis}", f"Decimation{axis}") for axis in ("Vertical", "Horizontal")]
_LOCKED_WHILE_STREAMING |= {"OffsetX", "OffsetY", "ReverseX", "ReverseY", *STREAM_NODES}
_LOCKED_WHILE_STREAMING |= {*_COARSENING[0], *_COARSENING[1]}
_AXES = [("OffsetY", "Height"), ("OffsetX", "Width")]
# A Chameleon3 lacks some nodes, and spells two otherwise.
_NOT_ON_OLDER = ["AdcBitDepth", "BlackLevelClampingEnable", "ReverseY", "DecimationHorizontal"]
_NOT_ON_OLDER += ["DecimationVertical", "BinningHorizontalMode", "BinningVerticalMode"]
OLDER_NAMES = {name: f"{name}d" for name in ("GammaEnable", "AcquisitionFrameRateEnable")}


class SpinnakerException(Exception):
    """Carries its number only in its text."""


def fail(code, text):
    raise SpinnakerException(f"Spinnaker: {text} [{code}]")


class FakeCamera:
    """`scene()` gives the light on the whole sensor, in counts of which `full_scale` saturates.

    A scene smaller than the sensor lies in its top left corner. Faults are set as attributes:

    - `faults`: what befalls the coming triggers, each None, "lost", "late" or "incomplete"
    - `start_error`: the number that `BeginAcquisition` raises
    - `unplug()` and `plug_in()`
    - `values`: the nodes, as another program left them
    - `other_trigger`: the mode of the trigger that `TriggerSelector` does not name
    - `locked` and `lacks`: nodes that cannot be written, and entries that the model does not offer
    """

    def __init__(
        self,
        serial="20123456",
        shape=(48, 64),
        scene=None,
        *,
        full_scale=65520,
        steps=(2, 8),
        left_triggered=False,
        left_cropped=False,
        older=False,
    ):
        assert isinstance(serial, str)
        self.serial, self.shape, self.steps, self.full_scale = serial, shape, steps, full_scale
        self.scene = scene or (lambda: np.full(shape, full_scale / 4))
        self.values = {name: entries[0] for name, entries in ENUMERATIONS.items()}
        self.values.update(
            AcquisitionMode="Continuous",
            TriggerMode="On" if left_triggered else "Off",
            ExposureTime=15_000.0,
            Gain=18.0,
            GammaEnable=True,
            Gamma=0.8,
            LUTEnable=True,
            AcquisitionFrameRateEnable=True,
            BlackLevelClampingEnable=True,
            BlackLevel=0.0,
            ReverseX=False,
            ReverseY=False,
            **dict.fromkeys([*_COARSENING[0], *_COARSENING[1]], 1),
            StreamBufferCountManual=10,
            HeightMax=shape[0],
            WidthMax=shape[1],
        )
        for (offset, size), whole, step in zip(_AXES, shape, steps, strict=True):
            self.values[offset] = 2 * step if left_cropped else 0
            self.values[size] = 2 * step if left_cropped else whole // step * step
        self.model = "Chameleon3 CM3-U3-13Y3M" if older else "Blackfly S BFS-U3-123S6M"
        if older:
            self.values = {
                OLDER_NAMES.get(name, name): value
                for name, value in self.values.items()
                if name not in _NOT_ON_OLDER
            }
        self.other_trigger, self.locked, self.lacks = "Off", set(), set()
        self.faults, self.start_error = [], None
        self.triggers = self.frame_id = 0
        self.plug_in()

    def plug_in(self):
        self.plugged, self.initialised, self.streaming = True, False, False
        self.queue, self.in_transit, self.held = [], [], 0
        self._ignores_next_trigger = False

    def unplug(self):
        self.plugged = False

    def require(self, initialised=True):
        if not self.plugged or (initialised and not self.initialised):
            fail(-1002, "Camera is not initialized.")

    def _is_on(self, name):
        return self.values.get(name, self.values.get(OLDER_NAMES.get(name)))

    def _coarsening(self):
        return [[self.values.get(name, 1) for name in names] for names in _COARSENING]

    def writable(self, name):
        values = self.values
        if name in self.locked or (self.streaming and name in _LOCKED_WHILE_STREAMING):
            return False
        return {
            "ExposureTime": (values["ExposureAuto"], values["ExposureMode"]) == ("Off", "Timed"),
            "Gain": values["GainAuto"] == "Off",
            "Gamma": self._is_on("GammaEnable"),
            "TriggerSource": values["TriggerMode"] == "Off",
            "TriggerSoftware": (values["TriggerMode"], values["TriggerSource"])
            == ("On", "Software"),
            "WidthMax": False,
            "HeightMax": False,
            "DeviceSerialNumber": False,
            "DeviceModelName": False,
        }.get(name, True)

    def limits(self, name):
        """The minimum, the maximum and, for an integer, the increment."""
        shape = (self.shape // np.prod(self._coarsening(), axis=1)).tolist()
        for (offset, size), whole, step in zip(_AXES, shape, self.steps, strict=True):
            if name == offset:
                return 0, max(whole - self.values[size], 0), step
            if name == size:
                return 2 * step, whole - self.values[offset], step
        longest = 33e3 if self._is_on("AcquisitionFrameRateEnable") else 30e6
        return {
            "ExposureTime": (20.0, longest, None),
            "BlackLevel": (0.0, 10.0, None),
            **dict.fromkeys([*_COARSENING[0], *_COARSENING[1]], (1, 4, 1)),
            "Gain": (0.0, 47.99, None),
            "Gamma": (0.25, 4.0, None),
            "StreamBufferCountManual": (3, 100, 1),
        }[name]

    def write(self, name, value):
        if not self.writable(name):
            fail(-2006, f"Node {name} is not writable.")
        if type(self.values[name]) is bool:
            if type(value) is not bool:
                raise TypeError(f"{name} takes a bool")
        elif name not in ENUMERATIONS:
            low, high, step = self.limits(name)
            if type(value) not in ((int,) if step else (int, float)):
                raise TypeError(f"{name} does not take {type(value)}")
            if not low <= value <= high or (step and (value - low) % step):
                fail(-2002, f"Value {value} of {name} is out of range.")
            if name == "ExposureTime":
                value = low + (value - low) // 6 * 6
        if name == "TriggerMode" and (self.values[name], value) == ("Off", "On"):
            self._ignores_next_trigger = True
        if name == "TriggerSelector" and value != self.values[name]:
            self.other_trigger, self.values["TriggerMode"] = (
                self.values["TriggerMode"],
                self.other_trigger,
            )
        self.values[name] = value

    def trigger(self):
        if not self.writable("TriggerSoftware"):
            fail(-2006, "Node TriggerSoftware is not writable.")
        self.triggers += 1
        ignored, self._ignores_next_trigger = self._ignores_next_trigger, False
        triggers = self.values["TriggerSelector"], self.other_trigger
        if ignored or not self.streaming or triggers != ("FrameStart", "Off"):
            return
        fault = self.faults.pop(0) if self.faults else None
        if fault == "late":
            self.in_transit.append(self._expose())
        elif fault != "lost":
            self._enqueue(self._expose(status=9 if fault == "incomplete" else 0))

    def run_freely(self):
        """Time passes, and a camera that needs no trigger fills its buffers."""
        if self.values["TriggerMode"] == "Off":
            for _ in range(self.values["StreamBufferCountManual"]):
                self._enqueue(self._expose())

    def next_frame(self, timeout_ms):
        """A late frame misses one wait, and comes in the next."""
        if timeout_ms and self.in_transit and self.in_transit[0].pop("waited", False):
            return self.in_transit.pop(0)
        if timeout_ms and self.in_transit:
            self.in_transit[0]["waited"] = True
        exposing = 0 < timeout_ms * 1000 < self.values["ExposureTime"]
        if not self.queue or exposing or self.held >= self.values["StreamBufferCountManual"]:
            fail(-1011, "Failed waiting for EventData on NEW_BUFFER_DATA event.")
        newest = self.values["StreamBufferHandlingMode"] == "NewestFirst"
        frame = self.queue.pop(-1 if newest else 0)
        self.run_freely()
        return frame

    def _enqueue(self, frame):
        mode = self.values["StreamBufferHandlingMode"]
        room = 1 if mode == "NewestOnly" else self.values["StreamBufferCountManual"]
        queue = [*self.queue, frame]
        self.queue = queue[:room] if mode == "OldestFirst" else queue[-room:]

    def _read_out(self, light):
        """Flipped, binned and decimated. The region is cut from the result."""
        values = self.values
        light = light[:: -1 if values.get("ReverseY") else 1, :: -1 if values["ReverseX"] else 1]
        for (binning, decimation), (name, _) in zip(self._coarsening(), _COARSENING, strict=True):
            if binning > 1:
                light = sum(light[row::binning][: len(light) // binning] for row in range(binning))
                light /= binning if values.get(f"{name}Mode") == "Average" else 1
            light = light[::decimation].T
        return light

    def _expose(self, status=0):
        values, scene = self.values, np.asarray(self.scene(), float)
        light = np.zeros(self.shape)
        light[: scene.shape[0], : scene.shape[1]] = scene / self.full_scale
        light = self._read_out(light)
        region = tuple(slice(values[at], values[at] + values[size]) for at, size in _AXES)
        light = light[region] + values["BlackLevel"] / 100
        if values.get("BlackLevelClampingEnable"):
            light += self.frame_id % 2 / 2048
        if values["TestPattern"] != "Off":
            light = np.resize(np.linspace(0, 1, 256), light.shape)
        light = np.clip(light, 0, 1)
        if self._is_on("GammaEnable"):
            light **= values["Gamma"]
        step = 64 if values.get("AdcBitDepth") == "Bit10" else 16
        step = 128 if values["LUTEnable"] else step
        counts = np.rint(light * 65520).astype(np.uint16) // step * step
        if values["PixelFormat"] == "Mono8":
            counts = (counts >> 8).astype(np.uint8)
        if status:
            counts[len(counts) // 2 :] = 0
        self.frame_id += 1
        return {"counts": counts, "status": status, "id": self.frame_id}
