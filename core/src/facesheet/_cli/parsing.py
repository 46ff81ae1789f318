"""Find the command that the words name, and parse them for it.

Only the chosen command is set up, and `--help` loads only the plugins that may add commands.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
from collections.abc import Callable, Sequence

from facesheet import __version__
from facesheet._cli.common import output_reserved
from facesheet._contract.command import Command
from facesheet._contract.errors import FacesheetError, PluginError, suggest
from facesheet._plugins import registry
from facesheet._plugins.catalogue import install_hint
from facesheet._plugins.commands import OWN_COMMANDS
from facesheet._plugins.discovery import Plugin
from facesheet._plugins.part import blamed

_VERBOSE = ("-v", "--verbose")
_VERBOSE_HELP = "show tracebacks and details"


def parse(words: Sequence[str]) -> tuple[Callable[[], int], bool]:
    """What carries out the words and gives the exit status, and whether they ask for details."""
    parser = argparse.ArgumentParser(
        prog="facesheet",
        description="Put a deformable mirror into the shape you ask for, and keep it there.",
        epilog="Try: facesheet run quick",
    )
    parser.add_argument("--version", action="version", version=f"facesheet {__version__}")
    parser.add_argument(*_VERBOSE, action="store_true", help=_VERBOSE_HELP)
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    chosen = next((word for word in words if not word.startswith("-")), "")
    commands = _commands(chosen)
    if chosen and chosen not in commands:
        cure = install_hint("command", chosen) or suggest(chosen, commands)
        parser.error(f"there is no command {chosen!r}. {cure}")
    for name, (command, plugin) in commands.items():
        summary = command.summary.rstrip(".")
        own = subparsers.add_parser(
            name,
            help=summary.replace("%", "%%"),
            description=f"{summary[:1].upper()}{summary[1:]}.",
        )
        if name == chosen:
            set_up(own, command, plugin)
    arguments = parser.parse_args(words or ["--help"])
    return functools.partial(execute, *commands[chosen], arguments), bool(arguments.verbose)


def set_up(parser: argparse.ArgumentParser, command: Command, plugin: Plugin | None) -> None:
    """Give a parser the command's arguments. A fault in that names the plugin."""
    label = _label(command, plugin)
    with output_reserved():
        blamed(label, "configure()", command.configure, parser)
    for flags in (_VERBOSE, _VERBOSE[1:]):  # the command may have its own use for them
        with contextlib.suppress(argparse.ArgumentError):
            parser.add_argument(
                *flags, action="store_true", default=argparse.SUPPRESS, help=_VERBOSE_HELP
            )
    blamed(label, "its help", parser.format_help)


def _commands(chosen: str) -> dict[str, tuple[Command, Plugin | None]]:
    own = {name: (command, None) for name, command in OWN_COMMANDS.items()}
    if chosen in own:
        return {**own}
    with output_reserved():
        return {**own, **(registry.installed() if chosen else registry.commands_only()).commands}


def execute(command: Command, plugin: Plugin | None, arguments: argparse.Namespace) -> int:
    """Its exit status. An error that facesheet does not know is laid at the plugin's door."""
    label = _label(command, plugin)
    try:
        status = command.execute(arguments)
    except Exception as error:
        if plugin is None or isinstance(error, FacesheetError | BrokenPipeError):
            raise
        reason = f"{type(error).__name__}: {error}. --verbose shows where."
        raise PluginError(f"{label} failed in execute(): {reason}") from error
    if not (status is None or (type(status) is int and 0 <= status < 256)):
        raise PluginError(
            f"{label} broke the plugin contract: execute() must return None, or an exit status "
            f"from 0 to 255, not {status!r:.60}."
        )
    return status or 0


def _label(command: Command, plugin: Plugin | None) -> str:
    return f"command {command.name!r} ({plugin.distribution if plugin else 'facesheet-core'})"
