"""How a plugin adds a command to the command line."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from importlib import import_module

import attrs


@attrs.frozen
class Command:
    """`facesheet NAME`, with the one-line `summary` that `--help` lists.

    `configure(parser)` adds its arguments, and is called only for the command that was chosen.
    `execute(arguments)` does the work, and returns an exit status or None. A FacesheetError that
    it raises is reported without a traceback.
    """

    name: str
    summary: str
    configure: Callable[[ArgumentParser], object]
    execute: Callable[[Namespace], int | None]
    api: int = 1

    @classmethod
    def from_module(cls, name: str, summary: str, module: str) -> Command:
        """The `configure` and `execute` of a module, which is imported only when it is chosen."""
        return cls(
            name,
            summary,
            lambda parser: import_module(module).configure(parser),
            lambda arguments: import_module(module).execute(arguments),
        )
