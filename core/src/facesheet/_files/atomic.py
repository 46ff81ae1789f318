"""Writes that leave either the earlier file or the whole new one.

Windows refuses to move or delete a file that is open, as in a virus scanner, a synchronising
client or a notebook. Most let go in a moment, so each such step is tried again.
"""

import errno
import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

PATIENCE_S = 2.0
_FIRST_PAUSE_S = 0.002


class Locked(PermissionError):
    """A file stayed in another program's hands."""


def write_atomically(path: str | Path) -> AbstractContextManager[Path]:
    """Yield a scratch path with the same suffix, which takes `path`'s place once it is whole.

    If another program holds the file for more than two seconds, that is a PermissionError.
    """
    return replacing(Path(path), PATIENCE_S)


@contextmanager
def replacing(path: Path, patience_s: float) -> Iterator[Path]:
    scratch = path.with_name(f".{path.stem}.{secrets.token_hex(4)}.tmp{path.suffix}")
    try:
        yield scratch
        with _patiently(lambda: scratch.open("rb+"), path, patience_s) as written:
            os.fsync(written.fileno())
        _patiently(lambda: scratch.replace(path), path, patience_s)
    finally:
        remove(scratch, patience_s)


def set_aside(path: Path) -> Path | None:
    """Give an existing file a numbered name beside it, and return that name."""
    if not path.exists():
        return None
    number = 1
    while (older := path.with_name(f"{path.stem}.{number}{path.suffix}")).exists():
        number += 1
    return _patiently(lambda: path.rename(older), path, PATIENCE_S)


def remove(path: Path, patience_s: float = PATIENCE_S) -> None:
    """Delete a file that has served. One that stays locked is left, which harms nothing."""
    with suppress(Locked):
        _patiently(lambda: path.unlink(missing_ok=True), path, patience_s)


def _patiently(step: Callable[[], T], path: Path, patience_s: float) -> T:
    waited, pause = 0.0, _FIRST_PAUSE_S
    while True:
        try:
            return step()
        except PermissionError as error:
            if waited >= patience_s:
                reason = f"another program has {path.name} open, or it is read-only"
                raise Locked(errno.EACCES, reason, str(path)) from error
        time.sleep(pause)
        waited, pause = waited + pause, min(2 * pause, patience_s / 4)
