"""The command line's frame: it runs one command, and turns its end into an exit status."""

from __future__ import annotations

import contextlib
import logging
import os
import sys
import traceback
from collections.abc import Sequence

from facesheet._bench.signals import stops
from facesheet._cli.parsing import parse
from facesheet._contract.errors import FacesheetError, Interrupted


class _Messages(logging.Handler):
    """Writes to whatever standard error is at the time, so that a progress bar can make room."""

    @property
    def stream(self) -> object:
        """By this an open bench knows to keep the writing off its own thread."""
        return sys.stderr

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        _tell(prefix + self.format(record))


def _tell(message: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # after SIGHUP the terminal is gone
        print(message, file=sys.stderr)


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
    log, handler = logging.getLogger("facesheet"), _Messages()
    verbose = "-v" in words or "--verbose" in words  # plugins load before the words are parsed
    level = log.level
    log.addHandler(handler)
    try:
        log.setLevel(logging.DEBUG if verbose else logging.INFO)
        execute, verbose = parse(words)
        log.setLevel(logging.DEBUG if verbose else logging.INFO)
        return execute()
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
        if stops.raised is not None:  # a library that is interrupted may raise its own error
            _tell(f"facesheet: {Interrupted(stops.raised)}")
            return Interrupted(stops.raised).exit_status
        _tell(f"facesheet: error: {type(error).__name__}: {error}. --verbose shows where.")
        return 3
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
