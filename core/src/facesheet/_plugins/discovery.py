"""Find plugins without importing them."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable
from importlib import metadata

import attrs


@attrs.frozen
class Plugin:
    name: str
    distribution: str
    version: str
    load: Callable[[], object]


def canonical(distribution: str) -> str:
    return re.sub(r"[-_.]+", "-", distribution).lower()


def uninstalled(module: object) -> Plugin:
    """A module, or any object with hooks, as a plugin."""
    name = getattr(module, "__name__", type(module).__name__)
    return Plugin(name, name, "", lambda: module)


def entry_points() -> list[Plugin]:
    """One distribution at a time, since one damaged file would stop `metadata.entry_points`."""
    found: dict[str, list[Plugin]] = {}
    for distribution in metadata.distributions():
        with contextlib.suppress(OSError, ValueError):
            if "[facesheet]" in (distribution.read_text("entry_points.txt") or ""):
                plugins = _plugins_of(distribution)
                # As with imports, the first on the path hides the others.
                if plugins:
                    found.setdefault(canonical(plugins[0].distribution), plugins)
    return [plugin for plugins in found.values() for plugin in plugins]


def _plugins_of(distribution: metadata.Distribution) -> list[Plugin]:
    name, version = "an unnamed distribution", ""

    def unreadable() -> object:
        raise ValueError("its metadata is damaged. Install it again")

    with contextlib.suppress(Exception):
        about = distribution.metadata
        name, version = (about.get_all("Name") or [name])[0], (about.get_all("Version") or [""])[0]
    try:
        entries = distribution.entry_points.select(group="facesheet")
    except Exception:
        return [Plugin(name, name, version, unreadable)]
    return [Plugin(entry.name, name, version, entry.load) for entry in entries]
