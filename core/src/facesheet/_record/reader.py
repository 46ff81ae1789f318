"""Open a run's folder, however the run ended."""

from __future__ import annotations

import json
import math
import zipfile
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import InputError
from facesheet._contract.types import Array

FORMAT = 1
COLUMNS = ("rms_nm", "inner_rms_nm", "control_error_nm", "model_error_nm", "true_rms_nm")


@attrs.frozen(eq=False, repr=False)
class RunRecord:
    """What a run stored. `history` and `shapes` are empty if it never reached a frame."""

    folder: Path
    info: dict[str, Any]
    history: dict[str, Array]
    shapes: dict[str, NDArray[Any]]
    trace: dict[str, NDArray[Any]] = attrs.Factory(dict)

    @classmethod
    def load(cls, folder: str | Path) -> RunRecord:
        folder = Path(folder)
        if not _latest(folder / "run.json").is_file():
            raise InputError(f"{folder} holds no run: it has no run.json. Name a run's own folder.")
        try:
            info = json.loads(_latest(folder / "run.json").read_text("utf-8"))
            if info["format"] == FORMAT:
                shapes, trace = (_arrays(folder / name) for name in ("shapes.npz", "trace.npz"))
                return cls(folder, info, _history(folder), shapes, trace)
        except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"the run in {folder} is damaged: {error}") from error
        raise InputError(
            f"the run in {folder} has format {info['format']}, and this facesheet reads "
            f"{FORMAT}. Upgrade facesheet."
        )

    def calibration(self) -> Calibration | None:
        """The model that the run started from."""
        path = self.folder / "calibration.npz"
        return Calibration.load(path) if path.exists() else None

    def summary(self) -> dict[str, Any]:
        """The object that `facesheet run --json` prints. What is unknown is None."""
        history = {
            name: [value if math.isfinite(value) else None for value in self.history[name].tolist()]
            for name in COLUMNS
        }

        def least(name: str) -> float | None:
            return min((value for value in history[name] if value is not None), default=None)

        errors = history["rms_nm"] or [None]
        told = ("error", "floor_nm", "floor_inner_nm", "beyond_reach_nm", "stuck", "notes")
        paced = ("frame_rate_hz", "frame_time_ms")
        return {
            "status": self.info["status"],
            "iterations": len(history["rms_nm"]),
            "initial_rms_nm": errors[0],
            "rms_nm": errors[-1],
            "best_rms_nm": least("rms_nm"),
            "best_inner_rms_nm": least("inner_rms_nm"),
            "true_rms_nm": (history["true_rms_nm"] or [None])[-1],
            **{name: self.info.get(name) for name in (*told, *paced)},
            **self._in_waves(errors[-1]),
            "folder": str(self.folder),
            "history": history,
        }

    def _in_waves(self, rms_nm: float | None) -> dict[str, float | None]:
        """Of the reflected wavefront, which is twice the surface."""
        wavelength_nm, waves, strehl = self.info.get("wavelength_nm"), None, None
        if wavelength_nm and rms_nm is not None:
            waves = 2 * rms_nm / wavelength_nm
        if wavelength_nm and "last_surface" in self.shapes:
            error = 1e3 * (self.shapes["last_surface"] - self.shapes["target"])
            phase = 4 * np.pi / wavelength_nm * error[np.isfinite(error)]
            strehl = float(abs(np.exp(1j * phase).mean()) ** 2) if phase.size else None
        return {"wavelength_nm": wavelength_nm, "rms_waves": waves, "strehl": strehl}


def final_name(path: Path) -> Path:
    """Where a file's last version goes if another program holds the file as the run ends."""
    return path.with_suffix(f".final{path.suffix}")


def _latest(path: Path) -> Path:
    return final_name(path) if final_name(path).exists() else path


def _history(folder: Path) -> dict[str, Array]:
    table = np.empty((0, 1 + len(COLUMNS)))
    path = folder / "history.csv"
    if path.exists():
        # What follows the last line end is a row that a kill or a full disk cut short.
        rows = path.read_bytes().split(b"\n")[2:-1]
        table = np.loadtxt(rows, delimiter=",", ndmin=2) if rows else table
    return dict(zip(("iteration", *COLUMNS), table.T, strict=True))


def _arrays(path: Path) -> dict[str, NDArray[Any]]:
    path = _latest(path)
    if not path.exists():
        return {}
    with np.load(path, allow_pickle=False) as stored:
        return dict(stored)
