"""Reference frames on disk: our own, and any frame that facesheet can read."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

import facesheet
from facesheet import Array
from facesheet_shack_hartmann._points import Counts, as_counts

FORMAT = 1
SUFFIX = ".npz"


def write_frame(path: Path, frame: Array, camera: dict[str, Any]) -> None:
    with path.open("wb") as file:
        spots = frame.astype(np.float32)
        np.savez_compressed(file, format=FORMAT, spots=spots, camera=json.dumps(camera))


def read_frame(path: Path) -> tuple[Counts, dict[str, Any] | None]:
    """A stack of frames is averaged. With the camera's state, if the file records it."""
    if not path.is_file():
        raise facesheet.OptionError(
            f"sensor.reference: there is no file {path}. Check the path, or take a reference "
            f"with `facesheet align`, which writes a {SUFFIX} file."
        )
    frame, camera = _own_frame(path) or (facesheet.read_array(path).values, None)
    if frame.ndim not in (2, 3) or not frame.size or frame.dtype.kind not in "fiu":
        raise facesheet.OptionError(
            f"sensor.reference: {path} holds {frame.dtype} of the shape {frame.shape}. "
            "Give a camera frame of the spots, or a stack of them."
        )
    return as_counts(frame.mean(axis=0) if frame.ndim == 3 else frame), camera


def _own_frame(path: Path) -> tuple[Array, dict[str, Any] | None] | None:
    if not zipfile.is_zipfile(path):
        return None
    try:
        with np.load(path, allow_pickle=False) as stored:
            if not {"format", "spots"} <= set(stored.files):
                return None
            number, frame = int(stored["format"]), np.asarray(stored["spots"])
            camera = dict(json.loads(str(stored["camera"]))) if "camera" in stored.files else None
    except Exception as error:  # NumPy, zipfile and zlib each have their own
        raise facesheet.OptionError(
            f"sensor.reference: {path} is damaged ({error}). Run `facesheet align` again."
        ) from error
    if number != FORMAT:
        raise facesheet.OptionError(
            f"sensor.reference: {path} has format {number}, and this release reads {FORMAT}. "
            "Upgrade facesheet, or run `facesheet align` again."
        )
    return frame, camera
