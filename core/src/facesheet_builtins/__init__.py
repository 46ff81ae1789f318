"""What ships with the core but is no part of its kernel. It enters by hooks, as any plugin does.

`facesheet --help` imports this file, so each hook imports what it needs.
"""

from collections.abc import Iterator

import facesheet

_COMMANDS = [
    ("doctor", "test a bench, from the vendor's library to a gentle poke", "_doctor.command"),
    ("show", "describe a surface file", "_show"),
    ("export", "write a result, a model or a command for other programs", "_export"),
    ("scaffold", "write a working plugin to start from", "_scaffold.command"),
]


@facesheet.hookimpl
def facesheet_commands() -> Iterator[facesheet.Command]:
    for name, summary, module in _COMMANDS:
        yield facesheet.Command.from_module(name, summary, f"{__name__}.{module}")


@facesheet.hookimpl
def facesheet_calibrations() -> Iterator[facesheet.Provider]:
    from facesheet_builtins._calibration import providers

    yield from providers()
