"""A mask that is stored beside a map, in the same file."""

from __future__ import annotations

import re
from pathlib import Path

import attrs
import numpy as np

from facesheet._contract.formats import FileData
from facesheet._contract.types import Array, Mask
from facesheet._files.context import Notes
from facesheet._files.loading import Found, Wanted, about, load

_SET_IS_DATA = r"valid|good|pupil|aperture|support"
_SET_IS_NO_DATA = r"invalid|bad(?:_?pix(?:els?)?)?|bpm|dq"
_NAME = re.compile(rf"(?i)(?:^|[/._ ])(?:({_SET_IS_DATA})|({_SET_IS_NO_DATA})|mask)(?:_?mask)?$")


def is_mask_name(name: str) -> bool:
    return _NAME.search(name) is not None


def with_own_mask(path: Path, data: FileData, found: Found, notes: Notes) -> FileData:
    shape = data.values.shape
    placings = {shape: np.s_[...], shape[1:]: np.s_[None], shape[:-1]: np.s_[..., None]}
    names = [
        name
        for name, size in found.shapes.items()
        if is_mask_name(name) and len(size) > 1 and tuple(size) in placings
        if _group(name) == _group(found.name)
    ]
    if is_mask_name(found.name):
        return data
    for name in names:
        stored = load(path, Wanted(name))[0].values
        with about(path):
            is_set = np.broadcast_to((np.nan_to_num(stored) != 0)[placings[stored.shape]], shape)
            missing = _missing(name, stored, is_set, data.values)
            if missing is None:
                notes.warn(
                    f"its array {name!r} is not applied, as nothing shows which of its values "
                    "means no data. Write NaN for no data."
                )
            elif missing.any():
                side = "not 0" if missing is is_set else "0"
                notes.tell(f"pixels where its array {name!r} is {side} are taken as no data.")
                data = attrs.evolve(data, values=np.where(missing, np.nan, data.values))
    return data


def _group(name: str) -> str:
    return re.sub(r"[^/.]*$", "", name)


def _missing(name: str, stored: Array, is_set: Mask, values: Array) -> Mask | None:
    """NumPy sets a mask where there is no data, and opticians set it within the pupil."""
    if is_set.all() or not is_set.any():
        return np.zeros_like(is_set)
    match, clear = _NAME.search(name), ~is_set
    assert match is not None
    if match[1] or match[2]:
        return clear if match[1] else is_set
    blank = [side for side in (is_set, clear) if _is_blank(values[side])]
    corners = np.nan_to_num(stored[np.ix_(*[[0, -1]] * stored.ndim)]) != 0
    outside = is_set if corners.mean() > 0.5 else clear
    # A flat is blank too, but fills its pupil as no hole does.
    if len(blank) == 1 and (blank[0] is outside or blank[0].mean() < 0.25):
        return blank[0]
    # Less than this within the corners' side could as well be a hole or some bad pixels.
    return outside if outside.mean() < 0.75 else None


def _is_blank(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return not finite.size or (finite.size > 1 and finite.min() == finite.max())
