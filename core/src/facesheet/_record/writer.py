"""Write a run's folder as the run goes, so that it opens whenever the run is cut off."""

from __future__ import annotations

import contextlib
import json
import logging
import operator
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import FacesheetError, InputError
from facesheet._contract.outputs import Frame
from facesheet._files.atomic import Locked, remove, replacing, write_atomically
from facesheet._record.reader import COLUMNS, FORMAT, final_name

log = logging.getLogger("facesheet")

_FILES = (
    *("run.json", "history.csv", "profile.toml", "report.html"),
    *("shapes.npz", "calibration.npz", "model.npz", "run.final.json", "shapes.final.npz"),
    "trace.npz",
)
_SNAPSHOT_EVERY_S = 5.0
_MID_RUN_PATIENCE_S = 0.02  # the loop waits meanwhile
_figures = operator.attrgetter(*COLUMNS)


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def new_folder(name: str) -> Path:
    """A folder under runs/ that no other run has."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{name}"
    folder, number = Path("runs", stem), 1
    while True:
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            if not folder.is_dir():
                raise InputError("`runs` is a file. Name a folder with --out.") from None
            number += 1
            folder = Path("runs", f"{stem}-{number}")
        except OSError as error:
            raise InputError(f"cannot make {folder}: {error.strerror}. Use --out.") from error
        else:
            return folder


class Recorder:
    def __init__(self, folder: Path, profile: str, info: dict[str, Any]) -> None:
        self.folder = folder
        self.info = {"format": FORMAT, "status": "unfinished", "started": now(), **info}
        self.labels: Sequence[str] = ()
        self._frames: dict[str, Frame] = {}
        self._snapshot_due = 0.0
        self._behind: dict[str, Callable[[Path], object]] = {}
        if held := [name for name in _FILES if (folder / name).exists()]:
            raise InputError(f"{folder} already holds a run ({held[0]}). Name another folder.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._history = (folder / "history.csv").open("xb", buffering=0)
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}.") from error
        self.note()
        with self._writing(), write_atomically(folder / "profile.toml") as scratch:
            scratch.write_text(profile, "utf-8")
            self._append(f"# format {FORMAT}\niteration,{','.join(COLUMNS)}\n")

    def note(self, **facts: Any) -> None:
        self.info.update(facts)
        text = json.dumps(self.info, indent=2)
        self._refresh("run.json", lambda path: path.write_text(text, "utf-8"))

    def keep_model(self, calibration: Calibration, name: str) -> None:
        with self._writing():
            calibration.save(self.folder / name)

    def keep_trace(self, arrays: dict[str, Any]) -> None:
        if arrays:
            self._refresh("trace.npz", lambda path: np.savez(path, format=FORMAT, **arrays))

    def observe(self, frame: Frame) -> None:
        figures = ",".join(map(repr, map(float, _figures(frame))))
        try:
            self._append(f"{frame.iteration},{figures}\n")
        except OSError as error:  # `_writing` would cost a frame as much as the line does
            raise self._unwritten(error) from error
        frames = self._frames
        if not frames or frames["first"].target is not frame.target:
            frames["first"] = frames["best"] = frame
        frames["last"] = frame
        if frame.rms_nm < frames["best"].rms_nm:
            frames["best"] = frame
        if list(frame.stuck) != self.info.get("stuck", []):
            self.note(stuck=[int(actuator) for actuator in frame.stuck])
        if time.monotonic() >= self._snapshot_due:
            self.snapshot()

    def snapshot(self) -> None:
        """Store the first, best and last frames of the present target."""
        if not self._frames:
            return
        last = self._frames["last"]
        arrays: dict[str, Any] = {
            "format": FORMAT,
            "target": last.target,
            "target_coefficients": last.target_coefficients,
            "labels": np.array(self.labels, dtype=str),
            "positions": last.limits.layout.positions,
            "command_range": [last.limits.low, last.limits.high],
            "actuator_ranges": last.limits.command_range,
            "caps_reached": np.array(last.limits._caps_reached(last.command), dtype=str),
        }
        for which, frame in self._frames.items():
            for name in ("iteration", "surface", "coefficients", "command"):
                arrays[f"{which}_{name}"] = getattr(frame, name)
        self._refresh("shapes.npz", lambda path: np.savez(path, **arrays))
        if "run.json" in self._behind:
            self.note()
        self._snapshot_due = time.monotonic() + _SNAPSHOT_EVERY_S

    def close(self) -> None:
        self._history.close()
        while self._behind:
            name, write = self._behind.popitem()
            path = self.folder / name
            with self._writing():
                try:
                    with write_atomically(path) as scratch:
                        write(scratch)
                except Locked as error:
                    write(final_name(path))
                    log.warning("%s, so its last version is %s", error.strerror, final_name(path))

    def discard(self) -> None:
        """Take back the files of a run that was refused before it measured anything."""
        self._history.close()
        for name in _FILES:
            remove(self.folder / name)
        with contextlib.suppress(OSError):  # the user's own files are in it
            self.folder.rmdir()

    def _refresh(self, name: str, write: Callable[[Path], object]) -> None:
        """Replace a file that will be written again, unless another program holds it."""
        patience_s = 0.0 if name in self._behind else _MID_RUN_PATIENCE_S
        with self._writing():
            try:
                with replacing(self.folder / name, patience_s) as scratch:
                    write(scratch)
            except Locked as error:
                if name not in self._behind:
                    log.warning("%s, so an update is skipped; the run goes on", error.strerror)
                self._behind[name] = write
            else:
                self._behind.pop(name, None)

    def _append(self, text: str) -> None:
        data = text.encode()
        while data:
            data = data[self._history.write(data) :]

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._unwritten(error) from error

    def _unwritten(self, error: OSError) -> FacesheetError:
        cure = "Close that program" if isinstance(error, Locked) else "Free some space"
        return FacesheetError(
            f"cannot write the record in {self.folder}: {error.strerror or error}. "
            f"{cure}, or record elsewhere."
        )
