"""The rules for commands. One is run only with the arguments that its tester gives."""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import os
import subprocess
import sys
from collections.abc import Iterable, Mapping
from types import ModuleType, SimpleNamespace
from typing import NoReturn
from unittest import SkipTest

import attrs

from facesheet._cli import parsing
from facesheet._contract.command import Command
from facesheet._contract.errors import InputError, suggest
from facesheet._contract.hooks import hookimpl
from facesheet._plugins.discovery import Plugin, uninstalled
from facesheet._plugins.registry import Registry, with_extras
from facesheet.testing._subject import Breach, require

_HEAVY = ("numpy", "scipy", "matplotlib", "rich")
_AS_HELP_DOES = """
import sys
from importlib.metadata import EntryPoint
list(EntryPoint("", sys.argv[1], "").load().facesheet_commands())
print(*sys.modules)
"""


@attrs.frozen
class CommandSubject:
    command: Command
    plugin: Plugin
    module: str | None
    """The one that has the hook."""
    arguments: list[str] | None

    @classmethod
    def of(
        cls, command: object, options: Mapping[str, object], plugins: Iterable[object]
    ) -> CommandSubject:
        if unknown := set(options) - {"arguments"}:
            raise InputError(f"a command's one option is `arguments`, not {unknown.pop()!r}.")
        words = options.get("arguments")
        if not isinstance(words, list | tuple | None):
            raise InputError("`arguments` must be a list of the words after the command's name.")
        plugins = list(plugins)
        if isinstance(command, str):
            name, registry = command, with_extras(plugins)
        else:
            hook = hookimpl(lambda: [command])
            alone = SimpleNamespace(__name__="under test", facesheet_commands=hook)
            name, registry = getattr(command, "name", ""), Registry([uninstalled(alone)])
            for problem in registry.broken.values():
                raise AssertionError(f"the plugin {problem}.")
        if name not in registry.commands:
            cure = suggest(name, registry.commands)
            raise InputError(f"no installed plugin provides the command {name!r}. {cure}")
        found, plugin = registry.commands[name]
        modules = [
            m for m in plugins if isinstance(m, ModuleType) and hasattr(m, "facesheet_commands")
        ]
        module = plugin.target or next((m.__name__ for m in modules), None)
        return cls(found, plugin, module, None if words is None else [str(w) for w in words])

    @property
    def label(self) -> str:
        return f"command {self.command.name!r}"

    def parser(self) -> argparse.ArgumentParser:
        parser = argparse.ArgumentParser(prog=f"facesheet {self.command.name}")
        parsing.set_up(parser, self.command, self.plugin)
        return parser

    def parsed(self, *more: str) -> argparse.Namespace:
        if self.arguments is None:
            raise SkipTest('give words that it can be run with, as {"arguments": [...]}')
        try:
            return self.parser().parse_args([*self.arguments, *more])
        except SystemExit:
            raise Breach(f"its parser refuses the arguments {self.arguments}.") from None

    def output(self, arguments: argparse.Namespace) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            status = parsing.execute(self.command, self.plugin, arguments)
        require(not status, f"it exits with {status}.")
        return printed.getvalue()


def explains_its_arguments(subject: CommandSubject) -> None:
    """Give each argument a `help`, and write a per cent sign in it as %%."""
    bare = [action.dest for action in subject.parser()._actions if not action.help]
    require(not bare, f"--help says nothing about {', '.join(bare)}.")


def keeps_help_quick(subject: CommandSubject) -> None:
    """`facesheet --help` imports the module that has the hook, and calls that. Keep the work in
    another module, and name it with Command.from_module."""
    if subject.module is None:
        raise SkipTest("give the module that has the hook, as plugins=[module]")
    path = os.pathsep.join(sys.path)
    result = subprocess.run(
        [sys.executable, "-c", _AS_HELP_DOES, subject.module],
        capture_output=True,
        text=True,
        errors="replace",
        env={**os.environ, "PYTHONPATH": path},
    )
    require(not result.returncode, f"its hook fails in a new process: {result.stderr[-300:]}")
    heavy = [name for name in _HEAVY if name in result.stdout.split()]
    require(not heavy, f"listing it imports {' and '.join(heavy)}.")


def succeeds(subject: CommandSubject) -> None:
    """Return None or 0 from execute() when all went well."""
    subject.output(subject.parsed())


def keeps_its_json_whole(subject: CommandSubject) -> None:
    """With --json, print one JSON object and nothing else. Do the work within cli.output_reserved,
    and then call cli.print_json."""

    def refuse(constant: str) -> NoReturn:
        raise ValueError(f"{constant} is no JSON")

    if "--json" in subject.parser()._option_string_actions:
        printed = subject.output(subject.parsed("--json"))
        try:
            value = json.loads(printed, parse_constant=refuse)
        except ValueError as error:
            raise Breach(f"it prints {printed[:80]!r}: {error}.") from None
        require(isinstance(value, dict), f"it prints a {type(value).__name__}, not an object.")


def refuses_a_bad_key(subject: CommandSubject) -> None:
    """Pass `arguments.overrides` on to the Bench, and let its InputError through."""
    if "--set" in subject.parser()._option_string_actions:
        with contextlib.suppress(InputError):
            subject.output(subject.parsed("--set", "no_such_table.key=1"))
            raise Breach("it succeeds with --set no_such_table.key=1.")


RULES = [
    explains_its_arguments,
    keeps_help_quick,
    succeeds,
    keeps_its_json_whole,
    refuses_a_bad_key,
]
