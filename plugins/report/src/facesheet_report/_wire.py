"""What passes from a run to its window: each message is a length, then an .npz of plain numbers."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

_LENGTH_BYTES = 4


def send(pipe: IO[bytes], arrays: Mapping[str, Any]) -> None:
    message = io.BytesIO()
    np.savez(message, **arrays)
    pipe.write(message.tell().to_bytes(_LENGTH_BYTES, "little") + message.getvalue())
    pipe.flush()


def messages(pipe: IO[bytes]) -> Iterator[bytes]:
    """Each whole message, until the run ends or is killed."""
    while length := int.from_bytes(pipe.read(_LENGTH_BYTES), "little"):
        message = pipe.read(length)
        if len(message) < length:
            return
        yield message


def decode(message: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(message), allow_pickle=False) as arrays:
        return dict(arrays)
