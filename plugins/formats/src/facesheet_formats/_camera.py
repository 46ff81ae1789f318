"""The camera `files`, which replays recorded frames."""

from __future__ import annotations

import contextvars
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

import facesheet
from facesheet_formats._listing import files_at


@attrs.frozen
class Options:
    path: Path | tuple[Path, ...]
    array: str | None = None
    stack_axis: Literal["first", "last"] | None = None
    full_scale: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.gt(0))
    )
    loop: bool = False


def build(options: Options, context: facesheet.Context) -> Replay:
    paths = options.path if isinstance(options.path, tuple) else (options.path,)
    if not paths:
        raise facesheet.OptionError("path is an empty list. Name the recorded frames.")
    return Replay([file for path in paths for file in files_at(path, "frames")], options)


class Replay:
    """Holds one file in memory at a time, so a recording may be of any length."""

    def __init__(self, files: list[Path], options: Options) -> None:
        self._files, self._options = files, options
        # Later files are read outside the bench's building, and need its formats all the same.
        self._as_built = contextvars.copy_context()
        first = self._stack(files[0])
        self.spec = facesheet.CameraSpec(first.shape[1:], options.full_scale or _full_scale(first))
        self.notes = [f"The frames were replayed from {files[0].parent}, not measured."]
        self.open()

    def open(self) -> None:
        self._frames, self._served = self._recording(), 0

    def grab(self) -> NDArray[Any]:
        frame = next(self._frames, None)
        if frame is None and self._options.loop:
            self.open()
            frame = next(self._frames)
        if frame is None:
            raise facesheet.DeviceError(
                f"the recording has ended, after {self._served} frames. Record more, ask for "
                "fewer, or set sensor.camera.loop = true."
            )
        self._served += 1
        return frame.copy()

    def close(self) -> None:
        self._frames = iter(())

    def _recording(self) -> Iterator[NDArray[Any]]:
        for file in self._files:
            try:
                stack = self._stack(file)
            except facesheet.InputError as error:
                raise facesheet.DeviceError(str(error)) from error
            if stack.shape[1:] != self.spec.shape:
                raise facesheet.DeviceError(
                    f"{file} has frames of the shape {stack.shape[1:]}, and {self._files[0].name} "
                    f"of {self.spec.shape}. Take it out of the recording."
                )
            yield from stack

    def _stack(self, file: Path) -> NDArray[Any]:
        """A file's frames, as [frame, row, column]."""
        values = self._as_built.run(facesheet.read_array, file, self._options.array).values
        values = values.astype(np.uint8) if values.dtype == bool else values
        if values.ndim == 2:
            return values[None]
        if values.ndim != 3:
            raise facesheet.OptionError(
                f"{file} holds an array of the shape {values.shape}. "
                "Give a 2-D frame or a 3-D stack of them."
            )
        axis = self._options.stack_axis or ("last" if file.suffix.lower() == ".mat" else "first")
        return np.moveaxis(values, -1, 0) if axis == "last" else values


def _full_scale(frames: NDArray[Any]) -> float:
    if frames.dtype.kind in "iu" and frames.dtype.itemsize <= 2:
        return float(np.iinfo(frames.dtype).max)
    # Wider types say nothing of the camera: take 16 bits, or as many as the first file needs.
    brightest = int(frames.max(initial=0, where=np.isfinite(frames)))
    return float(2 ** max(16, brightest.bit_length()) - 1)
