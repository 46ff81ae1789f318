"""The files that a path stands for: itself, those of a folder, or those of a pattern."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import facesheet
from facesheet_formats._kinds import FORMATS

_BINARY = (".npy", ".npz", *(suffix for kind in FORMATS if kind.read for suffix in kind.suffixes))
_PICTURES = (".png", ".bmp")
_TEXT = (".csv", ".tsv", ".txt", ".asc", ".xyz", ".int")


def files_at(path: Path, what: str) -> list[Path]:
    """In natural order. `what` they hold is for messages."""
    try:
        if path.is_file():
            return [path]
        found = _data_in(path) if path.is_dir() else _matching(path)
    except OSError as error:  # as of a drive with no card in it, or a share that is gone
        raise facesheet.OptionError(
            f"cannot look for {what} at {path}: {error.strerror}. Check the drive and the path."
        ) from error
    if not found:
        raise facesheet.OptionError(
            f"there are no {what} at {path}. Give a file, a folder or a pattern such as "
            f'"{what}/*.fits".'
        )
    return sorted(found, key=_natural_order)


def _matching(pattern: Path) -> list[Path]:
    # What exists is taken as it is written, though it have brackets in its name.
    folder = next((parent for parent in pattern.parents if parent.is_dir()), None)
    if folder is None:
        raise facesheet.OptionError(
            f"there is nothing at {pattern}: its drive {pattern.anchor} is absent. "
            "Connect it, or correct the path."
        )
    return [file for file in folder.glob(str(pattern.relative_to(folder))) if _is_visible(file)]


def _data_in(folder: Path) -> list[Path]:
    """Text and pictures are taken for notes and previews, unless there is nothing else."""
    files = [file for file in folder.iterdir() if _is_visible(file)]
    arrays, text, pictures = (
        [file for file in files if file.name.lower().endswith(suffixes)]
        for suffixes in (_BINARY, _TEXT, _PICTURES)
    )
    found = list(set(arrays) - set(pictures)) or max(pictures, text, key=len)
    if len(suffixes := sorted({file.suffix.lower() for file in found})) > 1:
        raise facesheet.OptionError(
            f"{folder} holds files of several kinds ({', '.join(suffixes)}). "
            f"Give a pattern, such as '{folder / ('*' + suffixes[0])}'."
        )
    return found


def _is_visible(file: Path) -> bool:
    return file.is_file() and not file.name.startswith(".")


def _natural_order(file: Path) -> tuple[list[Any], Path]:
    """frame2 comes before frame10."""
    pieces = re.split(r"([0-9]+)", str(file).lower())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], file
