"""What ships with the core but is no part of its kernel. It enters by hooks, as any plugin does.

`facesheet --help` imports this file, so each hook imports what it needs.
"""

from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

import facesheet

_COMMANDS = [
    ("doctor", "test a bench, from the vendor's library to a gentle poke", "_doctor.command"),
    ("show", "describe a surface file", "_show"),
    ("export", "write a result, a model or a command for other programs", "_export"),
    ("scaffold", "write a working plugin to start from", "_scaffold.command"),
]


def _parser(module: str) -> Callable[..., Any]:
    def parse(text: str, layout: object) -> Any:
        return import_module(f"{__name__}._text.{module}").parse(text, layout)

    return parse


@facesheet.hookimpl
def facesheet_formats() -> "Iterator[facesheet.FileFormat]":
    table, sections = _parser("table"), _parser("sections")
    yield facesheet.FileFormat("text table", (".csv", ".tsv", ".txt"), parse=table)
    heading = r'(?m)^[ \t"]*(\*\*\* *[A-Z][^*\n]{0,80}\*\*\*|y / x \[mm\])'
    yield facesheet.FileFormat("Thorlabs wavefront", (".csv",), parse=sections, pattern=heading)


@facesheet.hookimpl
def facesheet_commands() -> Iterator[facesheet.Command]:
    for name, summary, module in _COMMANDS:
        yield facesheet.Command.from_module(name, summary, f"{__name__}.{module}")


@facesheet.hookimpl
def facesheet_calibrations() -> Iterator[facesheet.Provider]:
    from facesheet_builtins._calibration import providers

    yield from providers()
