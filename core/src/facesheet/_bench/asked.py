"""The target that a profile asks for, and a word where it is not what its author will expect."""

from __future__ import annotations

from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from facesheet._contract.errors import InputError
from facesheet._contract.types import Array, Mask
from facesheet._files.context import Notes
from facesheet._files.term_list import read_terms
from facesheet._flow import target
from facesheet._flow.free import FreeShapes
from facesheet._flow.terms import Terms
from facesheet._profile.layers import SHAPE_KEYS
from facesheet._profile.settings import Settings

_NOTICEABLE = 0.02  # of the shape's RMS


def asked_target(
    settings: Settings, aperture: Mask, sees_piston: bool, terms: Callable[[Collection[str]], Terms]
) -> Array:
    table, heights = settings.target, settings.target.terms_um
    if table.terms_file is not None:
        names, listed = read_terms(table.terms_file, table.unit, table.array)
        names = names or terms(()).labels[: len(listed)]
        if len(names) < len(listed):
            raise InputError(
                f"{table.terms_file} lists {len(listed)} heights, and the basis has {len(names)} "
                "modes. Give target.basis a table of options with more."
            )
        heights = dict(zip(names, listed, strict=True))
    if table.file is not None:
        raw = target.from_file(table, (len(aperture), aperture.shape[1]), "target")
    elif heights:
        modes = terms(heights)
        try:
            raw = modes.surface(heights)
        except InputError as error:
            raise InputError(f"{table.terms_file or 'target.terms_um'}: {error}") from None
    else:
        raw = np.zeros(aperture.shape)
    made = target.finished(raw, table)
    if (counted := aperture & np.isfinite(raw)).any():
        shape = np.where(counted, raw, np.nan)
        _warn_of_inheritance(settings, shape, made / table.to_surface, sees_piston)
        if table.terms_um:
            _warn_of_ignored_terms(settings, shape, counted)
    return made


def _warn_of_inheritance(settings: Settings, asked: Array, made: Array, sees_piston: bool) -> None:
    profile, table = settings.profile, settings.target
    keys = profile.table("target") if settings.has("target") else {}
    shape = next((keys[key] for key in SHAPE_KEYS if key in keys), None)
    if shape is None or profile.layers[shape.source]:  # a bundled profile knows what it extends
        return
    earlier = list(profile.layers)[: list(profile.layers).index(shape.source)]

    def warn(key: str, effect: str) -> None:
        if key in keys and keys[key].source in earlier:
            Notes(Path(shape.source)).warn(
                f"target.{key} = {keys[key].value:g} is inherited from {keys[key].source}, and "
                f"{effect}. Give {key} yourself, as 0 if it is not meant, or extend a profile of "
                "hardware alone."
            )

    size, left = (1e3 * np.nanstd(surface) for surface in (asked, made + 0 * asked))
    if (change := 1e3 * np.nanstd(made - asked)) > max(_NOTICEABLE * size, 1e-6):
        warn(
            "smoothing_px",
            f"changes the {size:.0f} nm RMS asked for by {change:.0f}, to {left:.0f}",
        )
    if table.offset_um and sees_piston and "piston" not in table.ignored:
        warn("offset_um", "moves the whole surface from the height asked for")


def _warn_of_ignored_terms(settings: Settings, asked: Array, counted: Mask) -> None:
    for name in sorted(set(settings.target.ignored) - {"piston"}):
        lost = np.std(
            np.broadcast_to(FreeShapes([name], counted).part(asked), asked.shape)[counted]
        )
        if lost > max(_NOTICEABLE * np.nanstd(asked), 1e-9):
            Notes(Path(settings.profile.source)).warn(
                f"target.terms_um asks for {1e3 * lost:.0f} nm RMS of {name}, which is not made, "
                "as target.ignore leaves it free."
            )
