"""What several commands share."""

from __future__ import annotations

import argparse
import contextlib
import json
import logging
import math
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

log = logging.getLogger("facesheet")


def add_profile(parser: argparse.ArgumentParser) -> None:
    """PROFILE and --set, which arrive as `profile` and `overrides`: a Bench's first arguments."""
    parser.add_argument("profile", metavar="PROFILE", help="a TOML file, or a bundled name")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="table.key=value",
        help="change one key of the profile; may be repeated",
    )


def add_hold(parser: argparse.ArgumentParser) -> None:
    """`--seconds`, for `hold`, and `--keep`."""
    parser.add_argument(
        "--seconds",
        metavar="S",
        type=_seconds,
        default=math.inf,
        help="how long to hold it (default: until Ctrl-C)",
    )
    parser.add_argument("--keep", action="store_true", help="leave it on when the time is up")


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"it must be 0 or more, not {text}")


def hold(what: object, seconds: float) -> None:
    """Say that the mirror holds something, and wait."""
    log.info("holding %s %s", what, "until Ctrl-C" if math.isinf(seconds) else f"{seconds:g} s")
    end = time.monotonic() + seconds
    while (remaining := end - time.monotonic()) > 0:
        time.sleep(min(remaining, 0.2))  # Windows acts on a break only between sleeps


def add_json(parser: argparse.ArgumentParser) -> None:
    """--json, which arrives as `json`."""
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def print_json(value: object) -> None:
    """One line of strict JSON, with null for NaN. Call it outside `output_reserved`.

    It takes NumPy's numbers and arrays, and paths.
    """

    def plain(item: Any) -> object:
        return item.tolist() if hasattr(item, "tolist") else os.fspath(item)

    strict = json.loads(json.dumps(value, default=plain), parse_constant=lambda word: None)
    print(json.dumps(strict), flush=True)


@contextlib.contextmanager
def output_reserved(wanted: bool = True) -> Iterator[None]:
    """Send what plugins and vendors' C libraries print to standard error, to keep JSON whole."""
    with contextlib.ExitStack() as stack:
        if wanted:
            sys.stdout.flush()
            stack.enter_context(contextlib.redirect_stdout(sys.stderr))
            with contextlib.suppress(OSError):
                saved = os.dup(1)
                stack.callback(os.close, saved)
                stack.callback(os.dup2, saved, 1)
                stack.callback(_flush_c_streams)
                os.dup2(2, 1)
        yield


def _flush_c_streams() -> None:
    import ctypes

    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
