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


def _lazy(module: str, function: str) -> Callable[..., Any]:
    def call(*arguments: object) -> Any:
        return getattr(import_module(f"{__name__}.{module}"), function)(*arguments)

    return call


@facesheet.hookimpl
def facesheet_formats() -> "Iterator[facesheet.FileFormat]":
    yield facesheet.FileFormat(
        "NumPy", (".npy",), _lazy("_numpy", "read_npy"), signatures=(b"\x93NUMPY",)
    )
    yield facesheet.FileFormat(
        "NumPy archive",
        (".npz",),
        _lazy("_numpy", "read_npz"),
        signatures=(b"PK\x03\x04", b"PK\x05\x06"),
    )
    yield facesheet.FileFormat(
        "text table",
        (".csv", ".tsv", ".txt"),
        parse=_lazy("_text.table", "parse"),
        parse_terms=_lazy("_text.modes", "parse_terms"),
    )
    yield facesheet.FileFormat(
        "Thorlabs wavefront",
        (".csv",),
        parse=_lazy("_text.sections", "parse"),
        pattern=r'(?m)^[ \t"]*(\*\*\* *[A-Z][^*\n]{0,80}\*\*\*|y / x \[mm\])',
    )


@facesheet.hookimpl
def facesheet_commands() -> Iterator[facesheet.Command]:
    for name, summary, module in _COMMANDS:
        yield facesheet.Command.from_module(name, summary, f"{__name__}.{module}")


@facesheet.hookimpl
def facesheet_calibrations() -> Iterator[facesheet.Provider]:
    from facesheet_builtins._calibration import providers

    yield from providers()
