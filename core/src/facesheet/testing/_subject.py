"""The provider under test, and the tools that every rule uses.

A rule is a function of a `Subject`. Its docstring is shown when it fails, and says what to change.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from facesheet._contract.hooks import PROVIDER_HOOKS, hookimpl
from facesheet._contract.provider import Context, Provider
from facesheet._contract.types import Array
from facesheet._plugins.discovery import uninstalled
from facesheet._plugins.part import Part
from facesheet._plugins.registry import Registry, with_extras
from facesheet._profile.layers import load_profile
from facesheet._profile.settings import Settings

BLANK = Path(__file__).with_name("_blank.toml")
# The tables of a profile that bear on each kind.
_TABLES = {
    "mirror": ("mirror", "drive"),
    "sensor": ("mirror", "drive", "sensor", "sensor.camera"),
    "camera": ("mirror", "drive", "sensor.camera"),
    "basis": ("mirror", "window", "basis"),
    "estimator": ("estimator",),
    "controller": ("controller",),
    "calibration": ("calibration",),
}


class Breach(Exception):
    """What a rule found."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Breach(otherwise)


def finite_array(value: object, shape: tuple[int, ...], what: str) -> Array:
    """A copy of `value`, which must be finite real numbers in this shape."""
    array = real_array(value, shape, what)
    require(np.isfinite(array).all(), f"{what} holds NaN or infinity.")
    return array


def real_array(value: Any, shape: tuple[int, ...], what: str) -> Array:
    require(isinstance(value, np.ndarray), f"{what} is a {type(value).__name__}, not an array.")
    require(value.dtype.kind in "fiu", f"{what} holds {value.dtype}, not real numbers.")
    require(value.shape == shape, f"{what} has the shape {value.shape}, not {shape}.")
    return np.array(np.ma.filled(value.astype(float), np.nan))


def differs(found: ArrayLike, expected: ArrayLike, tolerance: float) -> bool:
    """By more than this fraction of the expected size. NaN differs from everything."""
    distance = np.linalg.norm(np.subtract(found, expected))
    return not distance <= tolerance * np.linalg.norm(np.asarray(expected))


class Watch:
    """Remembers arrays, to tell later whether any was written to."""

    def __init__(self) -> None:
        self._arrays: list[tuple[str, Array, Array]] = []

    def add(self, array: Array, name: str) -> Array:
        self._arrays.append((name, array, array.copy()))
        return array

    def add_fields(self, record: Any, name: str) -> None:
        for field, value in attrs.asdict(record, recurse=False).items():
            if isinstance(value, np.ndarray):
                self.add(value, f"{name}.{field}")

    def require_unchanged(self) -> None:
        for name, array, before in self._arrays:
            require(np.array_equal(array, before, equal_nan=True), f"it altered {name}.")


@attrs.frozen
class Subject:
    kind: str
    settings: Settings
    show: Callable[[Array], object] | None
    read: Callable[[], ArrayLike] | None

    @classmethod
    def of(
        cls,
        kind: str,
        provider: str | Provider,
        options: Mapping[str, object],
        profile: str | Path | Mapping[str, object] | None,
        plugins: Iterable[object],
        show: Callable[[Array], object] | None,
        read: Callable[[], ArrayLike] | None,
    ) -> Subject:
        registry = with_extras(plugins)
        if not isinstance(provider, str):
            registry, provider = _with_provider(registry, kind, provider), provider.name
        table = "sensor.camera" if kind == "camera" else kind
        overrides = _dotted(profile) if isinstance(profile, Mapping) else {}
        overrides |= {f"{table}.{key}": value for key, value in options.items()}
        overrides["calibration.method" if kind == "calibration" else f"{table}.use"] = provider
        file = profile if isinstance(profile, str | Path) else BLANK
        merged = load_profile(file, overrides, registry)
        return cls(kind, Settings(merged, registry, _TABLES[kind]), show, read)

    @property
    def label(self) -> str:
        return f"{self.kind} {self.settings.choices[self.kind].offer.provider.name!r}"

    def build(self, kind: str | None = None, **known: Any) -> Part:
        """A new part: the one under test, or the profile's of another kind."""
        limit = self.settings.run.memory_limit_gb
        context = Context(seed=self.settings.seed, memory_limit_gb=limit, **known)
        return self.settings.choices[kind or self.kind].build(context)


def _dotted(tables: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    keys: dict[str, object] = {}
    for key, value in tables.items():
        if isinstance(value, Mapping) and prefix in ("", "sensor."):
            keys |= _dotted(value, f"{prefix}{key}.")
        else:
            keys[prefix + key] = value
    return keys


def _with_provider(registry: Registry, kind: str, provider: Provider) -> Registry:
    """The provider takes the place of an installed one of its name, which may be itself."""
    hooks = {PROVIDER_HOOKS[kind]: hookimpl(lambda: [provider])}
    alone = Registry([uninstalled(SimpleNamespace(__name__="under test", **hooks))])
    for problem in alone.broken.values():
        raise AssertionError(f"the plugin {problem}.")
    registry = registry.extended(())
    others = [o for o in registry.offers if (o.kind, o.provider.name) != (kind, provider.name)]
    registry.offers = [*alone.offers, *others]
    return registry


def annotates_its_options(subject: Subject) -> None:
    """Give each option a type annotation, in a class under @attrs.frozen. The core then checks
    and converts the profile's keys."""
    options = subject.settings.choices[subject.kind].offer.provider.options
    fields = attrs.fields_dict(options)
    bare = [name for name, field in fields.items() if field.init and field.type is None]
    # attrs passes over `baud = 9600` in silence, and the key is then refused.
    annotated = {name for base in options.__mro__ for name in inspect.get_annotations(base)}
    bare += [
        name
        for name, value in vars(options).items()
        if name.islower() and name[0] != "_" and isinstance(value, int | float | str)
        if name not in annotated
    ]
    require(not bare, f"its option {', '.join(bare)} has no annotation.")
