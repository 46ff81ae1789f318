"""Load every plugin once, so that a broken one costs a warning and nothing more."""

from __future__ import annotations

import contextlib
import copy
import difflib
import functools
import inspect
import itertools
import logging
import re
import sys
import typing
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import attrs
import pluggy

from facesheet._contract.command import Command
from facesheet._contract.errors import InputError, suggest
from facesheet._contract.formats import FileFormat
from facesheet._contract.hooks import PROVIDER_HOOKS, Hooks
from facesheet._contract.provider import API, Provider
from facesheet._plugins.catalogue import install_hint, is_bundled
from facesheet._plugins.commands import OWN_COMMANDS, unfit_command
from facesheet._plugins.discovery import Plugin, canonical, entry_points, uninstalled

log = logging.getLogger("facesheet")

_KINDS = {hook: kind for kind, hook in PROVIDER_HOOKS.items()}
_HOOKS = [name for name in vars(Hooks) if name.startswith("facesheet_")]
_YIELDS = {
    "facesheet_commands": "facesheet.Command",
    "facesheet_formats": "facesheet.FileFormat",
    "facesheet_profiles": "pathlib.Path",
}
_MOST_ITEMS = 1000  # from one hook, so that an endless generator cannot hang every command
_LONGEST_ERROR = 600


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

    def __init__(self, plugins: Iterable[Plugin], hooks: Collection[str] = _HOOKS) -> None:
        self._hooks = hooks
        self.offers: list[Offer] = []
        self.commands: dict[str, tuple[Command, Plugin]] = {}
        self.formats: list[FileFormat] = []
        self.profiles: dict[str, list[Path]] = {}
        self.broken: dict[Plugin, str] = {}
        self._take(plugins)

    def extended(self, plugins: Iterable[Plugin]) -> Registry:
        """A copy that holds these too. Nothing is loaded, or warned of, a second time."""
        wider = Registry(())
        wider.offers, wider.formats = [*self.offers], [*self.formats]
        wider.profiles, wider.broken = copy.deepcopy(self.profiles), {**self.broken}
        wider.commands = {**self.commands}
        wider._take(plugins)
        return wider

    def of_kind(self, kind: str) -> list[Offer]:
        return [offer for offer in self.offers if offer.kind == kind]

    def owner(self, kind: str, name: str) -> str | None:
        """The distribution that has the name already, for a provider or a "command"."""
        if kind != "command":
            offers = (offer for offer in self.of_kind(kind) if offer.provider.name == name)
            return next((offer.plugin.distribution for offer in offers), None)
        if name in OWN_COMMANDS:
            return "facesheet"
        return self.commands[name][1].distribution if name in self.commands else None

    def find(self, kind: str, use: str) -> Offer:
        """The one provider that `use` names, as "name" or "distribution:name"."""
        distribution, _, name = use.rpartition(":")
        found = [
            offer
            for offer in self.of_kind(kind)
            if offer.provider.name == name
            and canonical(distribution) in ("", canonical(offer.plugin.distribution))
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

    def _take(self, plugins: Iterable[Plugin]) -> None:
        # Bundled plugins go first, so that a clash is laid at the newcomer's door.
        for plugin in sorted(plugins, key=_order):
            # What a plugin prints must not end up in a command's output.
            with contextlib.redirect_stdout(sys.stderr):
                problems = self._load(plugin)
            if problems:
                error = self.broken[plugin] = _one_line("; ".join(dict.fromkeys(problems)))
                log.warning("plugin %r of %s %s", plugin.name, plugin.distribution, error)
        self.offers.sort(key=lambda o: (list(PROVIDER_HOOKS).index(o.kind), o.provider.name))

    def _load(self, plugin: Plugin) -> list[str]:
        problems: list[str] = []
        # A manager for each plugin keeps one's faults, and its name, from the others.
        manager = pluggy.PluginManager("facesheet")
        manager.add_hookspecs(Hooks)
        with _noting(problems, "failed to load"):
            module = plugin.load()
            manager.register(module, "plugin")
            problems += _unmarked_hooks(manager, module)
        yielded = 0
        for caller in vars(manager.hook).values():
            hook = caller.name
            if hook not in _HOOKS:
                if not all(impl.optionalhook for impl in caller.get_hookimpls()):
                    problems.append(f"has no such hook as {hook}. {suggest(hook, _HOOKS)}")
                continue
            if hook not in self._hooks:
                yielded += len(caller.get_hookimpls())
                continue
            with _noting(problems, f"failed in {hook}"):
                items = _drained(caller())
                problems += filter(None, [self._add(hook, item, plugin) for item in items])
                yielded += len(items)
        if not problems and not yielded:
            return ["provides nothing. Mark each hook with @facesheet.hookimpl, and yield from it"]
        return problems

    def _add(self, hook: str, item: object, plugin: Plugin) -> str | None:
        """Take in one item of a hook, and say what is wrong with it, if anything is."""
        if hook in _KINDS and isinstance(item, Provider):
            return _unfit(item, _KINDS[hook]) or self._add_offer(Offer(_KINDS[hook], item, plugin))
        if hook == "facesheet_profiles" and isinstance(item, Path):
            return self._add_profile(item)
        if hook == "facesheet_formats" and isinstance(item, FileFormat):
            return self._add_format(item)
        if hook == "facesheet_commands" and isinstance(item, Command):
            return self._add_command(item, plugin)
        return (
            f"yields a {type(item).__name__} from {hook}. "
            f"Yield a {_YIELDS.get(hook, 'facesheet.Provider')}"
        )

    def _add_offer(self, offer: Offer) -> str | None:
        kind, name = offer.kind, offer.provider.name
        rivals = [other for other in self.of_kind(kind) if other.provider.name == name]
        if any(rival.full_name == offer.full_name for rival in rivals):
            return f"offers the {kind} {name!r} twice, and only the first counts. Rename one"
        self.offers.append(offer)
        if rivals:
            return (
                f"takes the {kind} name {name!r}, which {rivals[0].plugin.distribution} uses too. "
                f'To pick one, write use = "{offer.full_name}" or "{rivals[0].full_name}"'
            )
        return None

    def _add_command(self, command: Command, plugin: Plugin) -> str | None:
        name = command.name
        if problem := _too_new(command.api, f"its command {name!r}") or unfit_command(command):
            return problem
        if owner := self.owner("command", name):
            return f"takes the used command name {name!r}, and {owner} keeps it. Rename it"
        self.commands[name] = command, plugin
        return None

    def _add_profile(self, path: Path) -> str | None:
        if not path.is_file():
            return f"offers the profile {path}, which is no file"
        self.profiles.setdefault(path.stem, []).append(path)
        if len(self.profiles[path.stem]) > 1:
            return f"takes the used profile name {path.stem!r}, and the first keeps it. Rename it"
        return None

    def _add_format(self, item: FileFormat) -> str | None:
        listed = isinstance(item.suffixes, tuple | list) and isinstance(item.name, str)
        if not (listed and all(isinstance(s, str) and s.startswith(".") for s in item.suffixes)):
            return f'must give its format {item.name!r} a name, and suffixes such as (".xyz",)'
        if any(other.name == item.name for other in self.formats):
            return f"takes the used format name {item.name!r}, and the first keeps it. Rename it"
        self.formats.append(item)
        return None


@contextlib.contextmanager
def _noting(problems: list[str], what: str) -> Iterator[None]:
    """Survive whatever a plugin raises, SystemExit too. Only the user's Ctrl-C gets through."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        log.debug("a plugin %s", what, exc_info=True)
        reason = type(error).__name__
        with contextlib.suppress(Exception):
            reason += f": {error}"[:_LONGEST_ERROR]
        problems.append(f"{what}: {reason}")


def _drained(results: list[object]) -> list[object]:
    """A generator's errors surface only when it is run."""
    items: list[object] = []
    for result in results:
        if not isinstance(result, Iterable):
            raise TypeError(f"it returns a {type(result).__name__}. Write `yield`, not `return`")
        items += itertools.islice(result, _MOST_ITEMS + 1)
    if len(items) > _MOST_ITEMS:
        raise ValueError(f"it yields more than {_MOST_ITEMS} items")
    return items


def _unmarked_hooks(manager: pluggy.PluginManager, module: object) -> list[str]:
    return [
        f"has {name} without @facesheet.hookimpl above it. Add that"
        for name in dir(module)
        if name.startswith("facesheet_")
        and difflib.get_close_matches(name, _HOOKS, cutoff=0.9)
        and inspect.isroutine(inspect.getattr_static(module, name, None))
        and manager.parse_hookimpl_opts(module, name) is None
    ]


def _too_new(api: object, its: str) -> str | None:
    if not isinstance(api, int):
        return f"must give {its} a whole number as its api, not {api!r}"
    if api > API:
        return f"asks for api {api} for {its}, and this facesheet has api {API}. Upgrade facesheet"
    return None


def _unfit(provider: Provider, kind: str) -> str | None:
    its = f"its {kind} {provider.name!r}"
    if problem := _too_new(provider.api, its):
        return problem
    # A colon parts the distribution from the name in `use`.
    name = provider.name
    if not (isinstance(name, str) and name.isprintable() and re.fullmatch(r"[^\s:]+", name)):
        return f"must give {its} a name without spaces or colons"
    if not (isinstance(provider.options, type) and attrs.has(provider.options)):
        return f"must give {its} an attrs class as its options. Put @attrs.frozen above the class"
    if not callable(provider.build):
        return f"must give {its} a function build(options, context)"
    try:
        typing.get_type_hints(provider.options)
    except NameError:  # postponed annotations may name something local
        pass
    except Exception as error:
        return f"gives {its} options with an annotation that cannot be read: {error}"
    return None


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _order(plugin: Plugin) -> tuple[bool, str, str]:
    return not is_bundled(plugin.distribution), plugin.distribution, plugin.name


@functools.cache
def installed() -> Registry:
    """The installed plugins. Scanned once a process."""
    return Registry(entry_points())


def commands_only() -> Registry:
    """The installed commands, at the cost of importing only the plugins that may have some."""
    hook = "facesheet_commands"
    return Registry([plugin for plugin in entry_points() if plugin.may_have(hook)], [hook])


def with_extras(modules: Iterable[object]) -> Registry:
    """The installed plugins, and modules or objects with hooks that are not installed."""
    extras = [uninstalled(module) for module in modules]
    return installed().extended(extras) if extras else installed()
