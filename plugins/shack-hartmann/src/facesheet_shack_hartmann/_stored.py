"""Reference frames on disk: our own, and any frame that facesheet can read."""

import zipfile
from pathlib import Path

import numpy as np

import facesheet
from facesheet import Array
from facesheet_shack_hartmann._spots import Image, as_image

FORMAT = 1
SUFFIX = ".npz"


def write_frame(path: Path, frame: Array) -> None:
    with path.open("wb") as file:
        np.savez_compressed(file, format=FORMAT, spots=frame.astype(np.float32))


def read_frame(path: Path) -> Image:
    """A stack of frames is averaged."""
    if not path.is_file():
        raise facesheet.OptionError(
            f"sensor.reference: there is no file {path}. Check the path, or take a reference "
            f"with `facesheet align`, which writes a {SUFFIX} file."
        )
    frame = _own_frame(path)
    if frame is None:
        frame = facesheet.read_array(path).values
    if frame.ndim not in (2, 3) or not frame.size or frame.dtype.kind not in "fiu":
        raise facesheet.OptionError(
            f"sensor.reference: {path} holds {frame.dtype} of the shape {frame.shape}. "
            "Give a camera frame of the spots, or a stack of them."
        )
    return as_image(frame.mean(axis=0) if frame.ndim == 3 else frame)


def _own_frame(path: Path) -> Array | None:
    if not zipfile.is_zipfile(path):
        return None
    try:
        with np.load(path, allow_pickle=False) as stored:
            if not {"format", "spots"} <= set(stored.files):
                return None
            number, frame = int(stored["format"]), np.asarray(stored["spots"])
    except Exception as error:  # NumPy, zipfile and zlib each have their own
        raise facesheet.OptionError(
            f"sensor.reference: {path} is damaged ({error}). Run `facesheet align` again."
        ) from error
    if number != FORMAT:
        raise facesheet.OptionError(
            f"sensor.reference: {path} has format {number}, and this release reads {FORMAT}. "
            "Upgrade facesheet, or run `facesheet align` again."
        )
    return frame
