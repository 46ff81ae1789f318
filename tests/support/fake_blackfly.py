"""The hardware behind `fake_pyspin`: a camera's nodes, its frames and its faults.

Where the real camera's behaviour is not known, this takes the stricter choice.
"""

import numpy as np

ENUMERATIONS = {
    "AcquisitionMode": ["SingleFrame", "MultiFrame", "Continuous"],
    "AdcBitDepth": ["Bit10", "Bit12"],
    "ExposureAuto": ["Continuous", "Once", "Off"],
    "GainAuto": ["Continuous", "Once", "Off"],
    "PixelFormat": ["Mono8", "Mono16"],
    "StreamBufferCountMode": ["Manual"],
    "StreamBufferHandlingMode": [
        "OldestFirst",
        "OldestFirstOverwrite",
        "NewestFirst",
        "NewestOnly",
    ],
    "TriggerMode": ["On", "Off"],
    "TriggerSelector": ["AcquisitionStart", "FrameStart"],
    "TriggerSource": ["Line0", "Software"],
}
STREAM_NODES = {"StreamBufferHandlingMode", "StreamBufferCountMode", "StreamBufferCountManual"}
_LOCKED_WHILE_STREAMING = {"PixelFormat", "AdcBitDepth", "Width", "Height", "AcquisitionMode"}
_LOCKED_WHILE_STREAMING |= {"OffsetX", "OffsetY", *STREAM_NODES}
_AXES = [("OffsetY", "Height"), ("OffsetX", "Width")]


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
            StreamBufferCountManual=10,
            HeightMax=shape[0],
            WidthMax=shape[1],
        )
        for (offset, size), whole, step in zip(_AXES, shape, steps, strict=True):
            self.values[offset] = 2 * step if left_cropped else 0
            self.values[size] = 2 * step if left_cropped else whole // step * step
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

    def writable(self, name):
        values = self.values
        if self.streaming and name in _LOCKED_WHILE_STREAMING:
            return False
        return {
            "ExposureTime": values["ExposureAuto"] == "Off",
            "Gain": values["GainAuto"] == "Off",
            "Gamma": values["GammaEnable"],
            "TriggerSource": values["TriggerMode"] == "Off",
            "TriggerSoftware": (values["TriggerMode"], values["TriggerSource"])
            == ("On", "Software"),
            "WidthMax": False,
            "HeightMax": False,
            "DeviceSerialNumber": False,
        }.get(name, True)

    def limits(self, name):
        """The minimum, the maximum and, for an integer, the increment."""
        for (offset, size), whole, step in zip(_AXES, self.shape, self.steps, strict=True):
            if name == offset:
                return 0, whole - self.values[size], step
            if name == size:
                return 2 * step, whole - self.values[offset], step
        return {
            "ExposureTime": (20.0, 30e6, None),
            "Gain": (0.0, 47.99, None),
            "Gamma": (0.25, 4.0, None),
            "StreamBufferCountManual": (3, 100, 1),
        }[name]

    def write(self, name, value):
        if not self.writable(name):
            fail(-2006, f"Node {name} is not writable.")
        if name == "GammaEnable":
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
        self.values[name] = value

    def trigger(self):
        if not self.writable("TriggerSoftware"):
            fail(-2006, "Node TriggerSoftware is not writable.")
        self.triggers += 1
        ignored, self._ignores_next_trigger = self._ignores_next_trigger, False
        if ignored or not self.streaming or self.values["TriggerSelector"] != "FrameStart":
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

    def _expose(self, status=0):
        values, scene = self.values, np.asarray(self.scene(), float)
        light = np.zeros(self.shape)
        light[: scene.shape[0], : scene.shape[1]] = scene / self.full_scale
        region = tuple(slice(values[at], values[at] + values[size]) for at, size in _AXES)
        light = np.clip(light[region], 0, 1)
        if values["GammaEnable"]:
            light **= values["Gamma"]
        step = 16 if values["AdcBitDepth"] == "Bit12" else 64
        counts = np.rint(light * 65520).astype(np.uint16) // step * step
        if values["PixelFormat"] == "Mono8":
            counts = (counts >> 8).astype(np.uint8)
        if status:
            counts[len(counts) // 2 :] = 0
        self.frame_id += 1
        return {"counts": counts, "status": status, "id": self.frame_id}
