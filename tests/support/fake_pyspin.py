"""A strict stand-in for the vendor's PySpin, which may not be redistributed.

    camera = FakeCamera("20123456", shape=(48, 64), scene=lambda: counts)
    sdk = install(monkeypatch, camera)    # or: sys.modules["PySpin"] = FakeSdk(camera).module
    ...
    sdk.assert_released()

What would hang or corrupt memory with the real library raises AssertionError here, and is also
kept in `sdk.violations`, in case the driver swallows it.
"""

import sys
import weakref
from functools import partial
from types import ModuleType, SimpleNamespace

from support.fake_blackfly import (
    ENUMERATIONS,
    STREAM_NODES,
    FakeCamera,
    SpinnakerException,
    fail,
)

__all__ = ["FakeCamera", "FakeSdk", "install"]

# Arbitrary and all different, so that a hard-coded or misplaced number is refused.
_ENTRIES = dict(enumerate(((n, e) for n, names in ENUMERATIONS.items() for e in names), 7000))
_NUMBERS = {entry: number for number, entry in _ENTRIES.items()}
_INFINITE = 2**64 - 1
_POINTERS = {"CBooleanPtr": bool, "CIntegerPtr": int, "CFloatPtr": float, "CEnumerationPtr": str}
# PySpin has these attributes whatever the model, and none for an older model's own names.
_ATTRIBUTES = {*FakeCamera().values, "TriggerSoftware"} - STREAM_NODES


def install(monkeypatch, *cameras, **options):
    sdk = FakeSdk(*cameras, **options)
    monkeypatch.setitem(sys.modules, "PySpin", sdk.module)
    return sdk


def _cast(kind, found):
    """A node that is absent, or of another kind, gives a null pointer."""
    node = found and found.node
    right = _is_available(node) and type(node._pointer._camera.values.get(node._name)) is kind
    return _Typed(node._pointer, node._name, True) if right else None


def _is_available(node):
    return node is not None and node._available()


class FakeSdk:
    """`calls` names what was called, in order; `before_call(name)`, if set, may raise."""

    def __init__(self, *cameras, absent_serial_raises=False):
        self.cameras, self.absent_serial_raises = list(cameras), absent_serial_raises
        self.calls, self.violations, self.before_call = [], [], None
        self.instances = self.uncleared_lists = 0
        self.pointers = weakref.WeakSet()
        self.module = ModuleType("PySpin")
        vars(self.module).update(
            {f"{name}_{entry}": number for (name, entry), number in _NUMBERS.items()},
            **{name: partial(_cast, kind) for name, kind in _POINTERS.items()},
            IsAvailable=_is_available,
            IsReadable=_is_available,
            IsWritable=lambda node: _is_available(node) and node._writable(),
            System=SimpleNamespace(GetInstance=lambda: _System(self)),
            SpinnakerException=SpinnakerException,
            EVENT_TIMEOUT_NONE=0,
            EVENT_TIMEOUT_INFINITE=_INFINITE,
        )

    def note(self, name):
        self.calls.append(name)
        if self.before_call:
            self.before_call(name)

    def insist(self, condition, violation):
        if not condition:
            self.violations.append(violation)
            raise AssertionError(violation)

    def in_use(self):
        initialised = any(camera.initialised for camera in self.cameras)
        return bool(self.uncleared_lists or initialised or self.pointers)

    def assert_released(self):
        assert not self.violations, self.violations
        assert not self.in_use(), "a list, an initialised camera or a reference is left"
        assert not self.instances, "the System was not released"


class _System:
    def __init__(self, sdk):
        sdk.note("GetInstance")
        self._sdk = sdk
        sdk.instances += 1

    def GetCameras(self):
        self._sdk.note("GetCameras")
        self._sdk.insist(self._sdk.instances, "the System was used after its release")
        return _List(self._sdk)

    def IsInUse(self):
        return self._sdk.in_use()

    def ReleaseInstance(self):
        self._sdk.note("ReleaseInstance")
        self._sdk.insist(self._sdk.instances, "the System was released twice")
        if self._sdk.in_use():
            fail(-1004, "Can't clear a camera because something still holds a reference to it.")
        self._sdk.instances -= 1


class _List:
    def __init__(self, sdk):
        self._sdk, self._cleared = sdk, False
        self._cameras = [camera for camera in sdk.cameras if camera.plugged]
        sdk.uncleared_lists += 1

    def GetSize(self):
        return len(self._cameras)

    def GetByIndex(self, index):
        return _Pointer(self._sdk, self._cameras[index])

    def GetBySerial(self, serial):
        if not isinstance(serial, str):
            raise TypeError("a serial is a string")
        found = next((camera for camera in self._cameras if camera.serial == serial), None)
        if found is None and self._sdk.absent_serial_raises:
            fail(-1015, "No such camera.")
        return _Pointer(self._sdk, found)

    def Clear(self):
        self._sdk.note("Clear")
        self._sdk.uncleared_lists -= not self._cleared
        self._cameras, self._cleared = [], True


class _Pointer:
    """A reference to a camera. Its nodes and images keep it alive."""

    def __init__(self, sdk, camera):
        self._sdk, self._camera = sdk, camera
        sdk.pointers.add(self)

    def __getattr__(self, name):
        groups = {"TLDevice": {"DeviceSerialNumber", "DeviceModelName"}, "TLStream": STREAM_NODES}
        if name in groups:
            return SimpleNamespace(**{node: _Node(self, node, False) for node in groups[name]})
        if name in _ATTRIBUTES:
            return _Node(self, name, True)
        raise AttributeError(name)

    def _reach(self, call, initialised=True):
        self._sdk.note(call)
        self._camera.require(initialised)
        return self._camera

    def IsValid(self):
        return self._camera is not None

    def GetNodeMap(self):
        names = self._reach("GetNodeMap").values.keys() - STREAM_NODES

        def get_node(name):
            return SimpleNamespace(node=_Node(self, name, True)) if name in names else None

        return SimpleNamespace(GetNode=get_node)

    def Init(self):
        self._reach("Init", initialised=False).initialised = True

    def DeInit(self):
        if self._reach("DeInit").streaming:
            fail(-1004, "Can't de-initialize a camera that is still streaming.")
        self._camera.initialised = False

    def IsStreaming(self):
        return self._reach("IsStreaming").streaming

    def BeginAcquisition(self):
        camera = self._reach("BeginAcquisition")
        if camera.streaming:
            fail(-1004, "Camera is already streaming.")
        if camera.start_error:
            fail(camera.start_error, "Could not start acquisition.")
        camera.streaming = True
        camera.run_freely()

    def EndAcquisition(self):
        camera = self._reach("EndAcquisition")
        if not camera.streaming:
            fail(-1002, "Camera is not started.")
        self._sdk.insist(not camera.held, "EndAcquisition with images held")
        camera.streaming, camera.queue, camera.in_transit = False, [], []

    def GetNextImage(self, timeout_ms=_INFINITE):
        camera = self._reach("GetNextImage")
        self._sdk.insist(timeout_ms != _INFINITE, "GetNextImage without a timeout")
        if type(timeout_ms) is not int:
            raise TypeError("the timeout is an int")
        if not camera.streaming:
            fail(-1010, "Stream is not started.")
        return _Image(self, camera.next_frame(timeout_ms))


class _Node:
    def __init__(self, pointer, name, needs_init):
        self._pointer, self._name, self._needs_init = pointer, name, needs_init

    def _reach(self, call):
        camera = self._pointer._reach(f"{self._name}.{call}", self._needs_init)
        if not self._available():
            fail(-2006, f"Node {self._name} is not implemented.")
        return camera

    def _available(self):
        always = not self._needs_init or self._name == "TriggerSoftware"
        return always or self._name in self._pointer._camera.values

    def _writable(self):
        return self._pointer._camera.writable(self._name)

    def GetValue(self):
        camera = self._reach("GetValue")
        if self._name.startswith("Device"):
            return camera.serial if self._name == "DeviceSerialNumber" else camera.model
        value = camera.values[self._name]
        return _NUMBERS[self._name, value] if self._name in ENUMERATIONS else value

    def SetValue(self, value):
        camera = self._reach("SetValue")
        if self._name in ENUMERATIONS:
            owner, value = _ENTRIES.get(value, (None, None))
            if owner != self._name or value in camera.lacks:
                fail(-2002, f"No such entry of {self._name}.")
        camera.write(self._name, value)

    def GetMin(self):
        return self._reach("GetMin").limits(self._name)[0]

    def GetMax(self):
        return self._reach("GetMax").limits(self._name)[1]

    def GetInc(self):
        return self._reach("GetInc").limits(self._name)[2]

    def Execute(self):
        self._pointer._sdk.insist(self._name == "TriggerSoftware", f"{self._name} is no command")
        self._reach("Execute").trigger()


class _Typed(_Node):
    """The long form, in which an enumeration goes by its entries."""

    def GetEntryByName(self, entry):
        camera = self._reach("GetEntryByName")
        if entry not in ENUMERATIONS[self._name]:
            return None
        return SimpleNamespace(
            GetValue=lambda: _NUMBERS[self._name, entry],
            GetSymbolic=lambda: entry,
            _available=lambda: entry not in camera.lacks,
        )

    def GetCurrentEntry(self):
        return self.GetEntryByName(self._reach("GetCurrentEntry").values[self._name])

    SetIntValue = _Node.SetValue


class _Image:
    def __init__(self, pointer, frame):
        self._pointer, self._frame, self._released = pointer, frame, False
        pointer._camera.held += 1

    def _reach(self, call):
        self._pointer._sdk.insist(not self._released, f"{call} on a released image")
        self._pointer._reach(call)
        return self._frame

    def IsIncomplete(self):
        return self._reach("IsIncomplete")["status"] != 0

    def GetImageStatus(self):
        return self._reach("GetImageStatus")["status"]

    def GetFrameID(self):
        return self._reach("GetFrameID")["id"]

    def GetNDArray(self):
        return self._reach("GetNDArray")["counts"]

    def Release(self):
        self._reach("Release")["counts"][...] = 0xAB
        self._released = True
        self._pointer._camera.held -= 1
