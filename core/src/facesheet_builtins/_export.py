"""facesheet export"""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from facesheet import Calibration, FileData, InputError, RunRecord, write_command
from facesheet._files.write import FLAT_SUFFIXES, write_arrays

_MODEL_UNITS = dict.fromkeys(("influence", "response", "influence_maps", "reference"), "um")
_MODEL_UNITS["residuals_nm"] = "nm"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="SOURCE", type=Path, help="a run's folder, or a calibration (.npz)"
    )
    parser.add_argument(
        "file", metavar="FILE", type=Path, help=".fits, .h5 or .mat; .txt for a run's command"
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--best", action="store_true", help="a run's best iteration, not its last")
    which.add_argument("--model", action="store_true", help="the model that a run learned")


def execute(arguments: argparse.Namespace) -> None:
    source, path = arguments.source, arguments.file
    as_flat = path.suffix.lower() in FLAT_SUFFIXES
    if not source.exists():
        raise InputError(f"there is no run or calibration {source}. Check the path.")
    if arguments.model or not source.is_dir():
        if as_flat or arguments.best:
            raise InputError(
                "a model has no command and no iterations. Name a run's folder for those, "
                "or export the model to .fits, .h5 or .mat."
            )
        what, arrays = "model", _model(Calibration.load(source))
    else:
        what, arrays = "result", _result(RunRecord.load(source), arguments.best)
    if as_flat:
        what, earlier = "command", write_command(path, arrays["command"].values)
    else:
        earlier = write_arrays(path, what, arrays)
    if earlier is not None:
        print(f"the earlier {path} is kept as {earlier}")
    print(f"{what}: {path}")


def _data(values: Any, unit: str | None = None) -> FileData:
    return FileData(np.asarray(values), unit)


def _result(record: RunRecord, best: bool) -> dict[str, FileData]:
    shapes, which = record.shapes, "best" if best else "last"
    if f"{which}_command" not in shapes:
        raise InputError(
            f"the run in {record.folder} ended before its first iteration, so it has no result. "
            "If it was calibrated, --model exports that."
        )
    return {
        "info": _data(json.dumps(record.info)),
        "iteration": _data(shapes[f"{which}_iteration"]),
        "surface": _data(shapes[f"{which}_surface"], "um"),
        "target": _data(shapes["target"], "um"),
        "command": _data(shapes[f"{which}_command"]),
        "positions": _data(shapes["positions"]),
        "labels": _data(shapes["labels"]),
        "coefficients": _data(shapes[f"{which}_coefficients"], "um"),
        "target_coefficients": _data(shapes["target_coefficients"], "um"),
        **{name: _data(nm, "nm") for name, nm in record.history.items() if name != "iteration"},
    }


def _model(calibration: Calibration) -> dict[str, FileData]:
    """All that a calibration stores, so that the export serves as one."""
    stored = {**calibration._arrays(), "influence_maps": calibration.influence_maps}
    del stored["format"]
    return {name: _data(values, _MODEL_UNITS.get(name)) for name, values in stored.items()}
