"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from facesheet._contract.errors import InputError


def read_text(path: Path, limit_bytes: int) -> str:
    """Decode a file, with "\\n" for every line end."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    if len(raw) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes / 1e6:g} MB.")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
