"""The command line. Each command is a module with `configure(parser)` and `execute(arguments)`.

Only the chosen command is imported, so that `--help` answers at once.
"""

from __future__ import annotations

import argparse
import contextlib
import logging
import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from facesheet import __version__
from facesheet._bench.signals import stops
from facesheet._contract.errors import FacesheetError

COMMANDS = {
    "run": "calibrate, control, record and report",
    "check": "validate a profile, touching no hardware",
    "calibrate": "measure the mirror's model and save it",
    "apply": "send a stored command, hold it, then park",
    "doctor": "test a bench, from the vendor's library to a gentle poke",
    "align": "take a sensor's dark, flat and registration frames",
    "show": "describe a surface file",
    "export": "write a result, a model or a command for other programs",
    "report": "draw the report of a run or a calibration again",
    "plugins": "list the installed providers and their options",
    "profiles": "list the bundled profiles, or print one",
    "scaffold": "write a working plugin to start from",
}


class _Messages(logging.Handler):
    """Writes to whatever standard error is at the time, so that a progress bar can make room."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        _tell(prefix + self.format(record))


def _tell(message: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # after SIGHUP the terminal is gone
        print(message, file=sys.stderr)


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="facesheet",
        description="Put a deformable mirror into the shape you ask for, and keep it there.",
        epilog="Try: facesheet run paper-256",
    )
    parser.add_argument("--version", action="version", version=f"facesheet {__version__}")
    verbose = {"action": "store_true", "help": "show tracebacks and details"}
    parser.add_argument("-v", "--verbose", **verbose)  # type: ignore[arg-type]
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    chosen = next((word for word in words if not word.startswith("-")), None)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        if name == chosen:
            module = import_module(f"facesheet._cli.{name}")
            module.configure(command)
            command.add_argument("-v", "--verbose", default=argparse.SUPPRESS, **verbose)  # type: ignore[arg-type]
            command.set_defaults(execute=module.execute)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    with stops.installed():
        status = _dispatch(list(sys.argv[1:] if argv is None else argv))
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # its reader is gone, and Python's own last flush would alter the status
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    return status


def _dispatch(words: list[str]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a Windows pipe may have no µ or β
            stream.reconfigure(errors="backslashreplace")
    log, handler, verbose = logging.getLogger("facesheet"), _Messages(), False
    level = log.level
    log.addHandler(handler)
    try:
        arguments = _parser(words).parse_args(words or ["--help"])
        verbose = arguments.verbose
        log.setLevel(logging.DEBUG if verbose else logging.INFO)
        return int(arguments.execute(arguments) or 0)
    except KeyboardInterrupt as stop:
        _tell(f"facesheet: {str(stop) or 'stopped by SIGINT'}")
        return int(getattr(stop, "exit_status", 130))
    except BrokenPipeError:  # as under `| head`
        return 141
    except Exception as error:
        if verbose:
            _tell(traceback.format_exc())
        if isinstance(error, FacesheetError):
            _tell(f"facesheet: error: {error}")
            return error.exit_status
        _tell(f"facesheet: error: {type(error).__name__}: {error}. --verbose shows where.")
        return 3
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
