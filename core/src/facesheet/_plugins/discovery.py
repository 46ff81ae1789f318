"""Find plugins without importing them."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable
from importlib import machinery, metadata, util
from pathlib import Path
from typing import Any

import attrs


@attrs.frozen
class Plugin:
    name: str
    distribution: str
    version: str
    load: Callable[[], object]
    target: str = ""
    """Its entry point's value: a module, perhaps with `:object`."""

    def may_have(self, hook: str) -> bool:
        """False if its source, read without importing it, shows that it lacks this hook."""
        with contextlib.suppress(Exception):  # when in doubt, loading it will tell
            source = _source_of(self.target)
            return hook in source or bool(re.search(r"import\s*\*|__getattr__|globals\(", source))
        return True


def _source_of(module: str) -> str:
    top, *inner = module.split(".")
    spec: Any = util.find_spec(top)
    for name in inner:  # `util.find_spec` would import the parents
        spec = machinery.PathFinder.find_spec(name, spec.submodule_search_locations)
    return util.decode_source(Path(spec.origin).read_bytes())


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
    return [Plugin(entry.name, name, version, entry.load, entry.value) for entry in entries]
