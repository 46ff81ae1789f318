"""Put a deformable mirror into the shape you ask for, and keep it there.

The names listed here, with `facesheet.cli` and `facesheet.testing`, are the whole public interface.
They load on first use, so that the command line starts without NumPy.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "_bench.bench": ["Bench"],
    "_bench.job": ["check", "run"],
    "_calibration.method": ["CalibrationGuide", "CalibrationMethod", "Fit", "Samples"],
    "_calibration.stored": ["Calibration"],
    "_contract.alignment": ["AlignmentGuide"],
    "_contract.command": ["Command"],
    "_contract.control": ["Controller", "Estimate", "Estimator", "Model"],
    "_contract.errors": [
        "CalibrationError",
        "ControlError",
        "DeviceError",
        "FacesheetError",
        "FrameError",
        "InputError",
        "Interrupted",
        "OptionError",
    ],
    "_contract.formats": ["FileData", "FileFormat"],
    "_contract.hooks": ["hookimpl"],
    "_contract.layout": ["Layout"],
    "_contract.limits": ["DriveLimits"],
    "_contract.nested": ["Nested"],
    "_contract.outputs": ["Frame", "Observer"],
    "_contract.parts": [
        "Basis",
        "Camera",
        "CameraSpec",
        "GroundTruth",
        "Mirror",
        "MirrorSpec",
        "Sensor",
        "SensorSpec",
    ],
    "_contract.placement": ["Placement"],
    "_contract.provider": ["Context", "Provider"],
    "_contract.signal": ["Signal", "SurfaceMap"],
    "_contract.solver": ["BoundedSolver"],
    "_contract.types": ["Array", "Mask"],
    "_files.atomic": ["write_atomically"],
    "_files.write": ["write_command"],
    "_files.read": ["read_array", "read_command", "read_surface"],
    "_flow.drive": ["resolve_drive"],
    "_profile.tables": ["DriveTable"],
    "_record.reader": ["RunRecord"],
    "_record.report": ["Report"],
}

if TYPE_CHECKING:
    from facesheet._bench.bench import Bench as Bench
    from facesheet._bench.job import check as check
    from facesheet._bench.job import run as run
    from facesheet._calibration.method import CalibrationGuide as CalibrationGuide
    from facesheet._calibration.method import CalibrationMethod as CalibrationMethod
    from facesheet._calibration.method import Fit as Fit
    from facesheet._calibration.method import Samples as Samples
    from facesheet._calibration.stored import Calibration as Calibration
    from facesheet._contract.alignment import AlignmentGuide as AlignmentGuide
    from facesheet._contract.command import Command as Command
    from facesheet._contract.control import Controller as Controller
    from facesheet._contract.control import Estimate as Estimate
    from facesheet._contract.control import Estimator as Estimator
    from facesheet._contract.control import Model as Model
    from facesheet._contract.errors import CalibrationError as CalibrationError
    from facesheet._contract.errors import ControlError as ControlError
    from facesheet._contract.errors import DeviceError as DeviceError
    from facesheet._contract.errors import FacesheetError as FacesheetError
    from facesheet._contract.errors import FrameError as FrameError
    from facesheet._contract.errors import InputError as InputError
    from facesheet._contract.errors import Interrupted as Interrupted
    from facesheet._contract.errors import OptionError as OptionError
    from facesheet._contract.formats import FileData as FileData
    from facesheet._contract.formats import FileFormat as FileFormat
    from facesheet._contract.hooks import hookimpl as hookimpl
    from facesheet._contract.layout import Layout as Layout
    from facesheet._contract.limits import DriveLimits as DriveLimits
    from facesheet._contract.nested import Nested as Nested
    from facesheet._contract.outputs import Frame as Frame
    from facesheet._contract.outputs import Observer as Observer
    from facesheet._contract.parts import Basis as Basis
    from facesheet._contract.parts import Camera as Camera
    from facesheet._contract.parts import CameraSpec as CameraSpec
    from facesheet._contract.parts import GroundTruth as GroundTruth
    from facesheet._contract.parts import Mirror as Mirror
    from facesheet._contract.parts import MirrorSpec as MirrorSpec
    from facesheet._contract.parts import Sensor as Sensor
    from facesheet._contract.parts import SensorSpec as SensorSpec
    from facesheet._contract.placement import Placement as Placement
    from facesheet._contract.provider import Context as Context
    from facesheet._contract.provider import Provider as Provider
    from facesheet._contract.signal import Signal as Signal
    from facesheet._contract.signal import SurfaceMap as SurfaceMap
    from facesheet._contract.solver import BoundedSolver as BoundedSolver
    from facesheet._contract.types import Array as Array
    from facesheet._contract.types import Mask as Mask
    from facesheet._files.atomic import write_atomically as write_atomically
    from facesheet._files.read import read_array as read_array
    from facesheet._files.read import read_command as read_command
    from facesheet._files.read import read_surface as read_surface
    from facesheet._files.write import write_command as write_command
    from facesheet._flow.drive import resolve_drive as resolve_drive
    from facesheet._profile.tables import DriveTable as DriveTable
    from facesheet._record.reader import RunRecord as RunRecord
    from facesheet._record.report import Report as Report
else:
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name: str) -> object:
        if name in ("cli", "testing"):
            return _import_module(f"facesheet.{name}")
        for home, names in _HOMES.items():
            if name in names:
                value = globals()[name] = getattr(_import_module(f"facesheet.{home}"), name)
                return value
        raise AttributeError(f"module 'facesheet' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
