"""Load every plugin once, so that a broken one costs a warning and nothing more."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path

import attrs
import pluggy

from facesheet._contract.errors import InputError, suggest
from facesheet._contract.formats import FileFormat
from facesheet._contract.hooks import PROVIDER_HOOKS, Hooks
from facesheet._contract.provider import API, Provider
from facesheet._plugins.catalogue import install_hint, is_bundled

log = logging.getLogger("facesheet")

_KINDS = {hook: kind for kind, hook in PROVIDER_HOOKS.items()}
_HOOKS = [name for name in vars(Hooks) if name.startswith("facesheet_")]


@attrs.frozen
class Plugin:
    name: str
    distribution: str
    version: str
    load: Callable[[], object]


@attrs.frozen
class Offer:
    """A provider, and where it came from."""

    kind: str
    provider: Provider
    plugin: Plugin

    @property
    def full_name(self) -> str:
        return f"{self.plugin.distribution}:{self.provider.name}"


class Registry:
    """Everything that a set of plugins offers, and what is wrong with any of them."""

    def __init__(self, plugins: Iterable[Plugin]) -> None:
        self.offers: list[Offer] = []
        self.formats: list[FileFormat] = []
        self.profiles: dict[str, list[Path]] = {}
        self.broken: dict[Plugin, str] = {}
        # Bundled plugins go first, so that a clash is laid at the newcomer's door.
        for plugin in sorted(plugins, key=_order):
            problems = self._load(plugin)
            if problems:
                self.broken[plugin] = "; ".join(problems)
                log.warning(
                    "plugin %r of %s %s", plugin.name, plugin.distribution, self.broken[plugin]
                )
        self.offers.sort(key=lambda o: (list(PROVIDER_HOOKS).index(o.kind), o.provider.name))

    def of_kind(self, kind: str) -> list[Offer]:
        return [offer for offer in self.offers if offer.kind == kind]

    def find(self, kind: str, use: str) -> Offer:
        """The one provider that `use` names, as "name" or "distribution:name"."""
        distribution, _, name = use.rpartition(":")
        found = [
            offer
            for offer in self.of_kind(kind)
            if offer.provider.name == name
            and _canonical(distribution) in ("", _canonical(offer.plugin.distribution))
        ]
        if len(found) == 1:
            return found[0]
        if found:
            choices = " or ".join(f'use = "{offer.full_name}"' for offer in found)
            raise InputError(f"several plugins provide the {kind} {name!r}. Write {choices}.")
        known = [o.full_name if distribution else o.provider.name for o in self.of_kind(kind)]
        cure = (None if distribution else install_hint(kind, name)) or (
            f"{suggest(use, known)} If it comes from a plugin, install that plugin."
        )
        if self.broken:
            cure += " Some plugins are broken: `facesheet plugins` shows why."
        raise InputError(f"no installed plugin provides the {kind} {use!r}. {cure}")

    def _load(self, plugin: Plugin) -> list[str]:
        # A manager for each plugin keeps one's faults, and its name, from the others.
        manager = pluggy.PluginManager("facesheet")
        manager.add_hookspecs(Hooks)
        try:
            module = plugin.load()
            manager.register(module)
        except (Exception, SystemExit) as error:
            log.debug("while loading %r", plugin.name, exc_info=True)
            return [f"failed to load: {_describe(error)}"]
        problems, yielded = [], 0
        for caller in manager.get_hookcallers(module) or []:
            if caller.name not in _HOOKS:
                problems.append(
                    f"has no such hook as {caller.name}. {suggest(caller.name, _HOOKS)}"
                )
                continue
            try:
                items = [item for result in caller() for item in result]
                problems += filter(None, [self._add(caller.name, item, plugin) for item in items])
                yielded += len(items)
            except (Exception, SystemExit) as error:
                log.debug("in %s of %r", caller.name, plugin.name, exc_info=True)
                problems.append(f"failed in {caller.name}: {_describe(error)}")
        if not problems and not yielded:
            return ["provides nothing. Mark each hook with @facesheet.hookimpl, and yield from it"]
        return problems

    def _add(self, hook: str, item: object, plugin: Plugin) -> str | None:
        if hook == "facesheet_profiles" and isinstance(item, Path):
            self.profiles.setdefault(item.stem, []).append(item)
            taken = len(self.profiles[item.stem]) > 1
            return f"takes the used profile name {item.stem!r}" if taken else None
        if hook == "facesheet_formats" and isinstance(item, FileFormat):
            self.formats.append(item)
            return None
        if hook not in _KINDS or not isinstance(item, Provider):
            return f"yields a {type(item).__name__} from {hook}, which that hook does not take"
        kind = _KINDS[hook]
        if item.api > API:
            return (
                f"asks for api {item.api} for its {kind} {item.name!r}, and this facesheet has "
                f"api {API}. Upgrade facesheet"
            )
        if not (isinstance(item.name, str) and attrs.has(item.options) and callable(item.build)):
            return f"must give its {kind} {item.name!r} a name, an attrs class and a build function"
        rivals = [offer for offer in self.of_kind(kind) if offer.provider.name == item.name]
        self.offers.append(offer := Offer(kind, item, plugin))
        if rivals:
            return (
                f"takes the {kind} name {item.name!r}, which {rivals[0].plugin.distribution} uses "
                f'too. To pick one, write use = "{offer.full_name}" or "{rivals[0].full_name}"'
            )
        return None


def _describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())


def _canonical(distribution: str) -> str:
    return distribution.lower().replace("_", "-").replace(".", "-")


def _order(plugin: Plugin) -> tuple[bool, str, str]:
    return not is_bundled(plugin.distribution), plugin.distribution, plugin.name


def _entry_points() -> list[Plugin]:
    return [
        Plugin(entry.name, entry.dist.name, entry.dist.version, entry.load)
        for entry in metadata.entry_points(group="facesheet")
        if entry.dist is not None
    ]


@functools.cache
def installed() -> Registry:
    """The installed plugins. Scanned once a process."""
    return Registry(_entry_points())


def with_extras(modules: Iterable[object]) -> Registry:
    """The installed plugins, and modules or objects with hooks that are not installed."""

    def plugin(module: object) -> Plugin:
        name = getattr(module, "__name__", type(module).__name__)
        return Plugin(name, name, "", lambda: module)

    extras = [plugin(module) for module in modules]
    return Registry([*_entry_points(), *extras]) if extras else installed()
