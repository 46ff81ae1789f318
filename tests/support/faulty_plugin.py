"""A camera, sensor, basis, estimator and controller called `faulty`, which fail on request.

They watch the stand-in for the BMC library in `library/`, and log each call in `events.log`.
`faults.json` maps a call, such as "camera.grab", to [calls that pass first, times, action].
"""

import collections
import json
import signal
import time
from pathlib import Path

import attrs
import numpy as np

import facesheet
import facesheet_classic

LAYOUT = facesheet.Layout.grid(12, corners=False)
RESULTS = {
    "dark": np.zeros_like,
    "nan": lambda values: values * np.nan,
    "short": lambda values: values[:-1],
    "huge": lambda values: 1e6 * (-1.0) ** np.arange(len(values)),
}
ERRORS = {
    "bug": RuntimeError,
    "unplug": facesheet.DeviceError,
    "drop": facesheet.FrameError,
    "exit": SystemExit,
}


class Faulty:
    def __init__(self, kind, part):
        self._kind, self._part, self._calls = kind, part, collections.Counter()

    def __getattr__(self, name):
        member = getattr(self._part, name)
        if not callable(member):
            return member
        return lambda *arguments: self._call(f"{self._kind}.{name}", member, arguments)

    def _call(self, event, method, arguments):
        after, times, action = json.loads(Path("faults.json").read_text()).get(event, [0, 0, ""])
        self._calls[event] += 1
        if not after < self._calls[event] <= after + times:
            action = ""
        with Path("events.log").open("a") as log:
            print(event, action, file=log)
        if action in ERRORS:
            raise ERRORS[action](f"{action} in {event}")
        if action == "hang":
            time.sleep(600)
        if action.startswith("SIG"):
            for name in action.split():
                signal.raise_signal(getattr(signal, name))
        result = method(*arguments)
        return RESULTS[action](result) if action in RESULTS else result


class Device:
    def open(self):
        pass

    def close(self):
        pass


class Camera(Device):
    spec = facesheet.CameraSpec((12, 12), 4095)

    def grab(self):
        frame = np.full((12, 12), 2000.0)
        frame[LAYOUT.mask] -= 1000 * np.fromfile("library/shape.f64") ** 2
        return frame


class Sensor(Device):
    spec = facesheet.SensorSpec((12, 12))

    def __init__(self, camera):
        self._camera = camera

    def measure(self):
        frame = self._camera.grab()
        return np.where(frame > 0, frame / 1000 - 2, np.nan)


def _faulty(kind, sound):
    return [attrs.evolve(sound, name="faulty", build=lambda *a: Faulty(kind, sound.build(*a)))]


def _device(build):
    return facesheet.Provider(
        "", attrs.make_class("Options", []), lambda _, context: build(context)
    )


@facesheet.hookimpl
def facesheet_cameras():
    return _faulty("camera", _device(lambda context: Camera()))


@facesheet.hookimpl
def facesheet_sensors():
    return _faulty("sensor", _device(lambda context: Sensor(context.camera)))


@facesheet.hookimpl
def facesheet_bases():
    return _faulty("basis", *facesheet_classic.facesheet_bases())


@facesheet.hookimpl
def facesheet_estimators():
    return _faulty("estimator", *facesheet_classic.facesheet_estimators())


@facesheet.hookimpl
def facesheet_controllers():
    return _faulty("controller", *facesheet_classic.facesheet_controllers())
