"""Text files as editors and spreadsheets save them."""

import codecs
import re
import sys
from pathlib import Path

from facesheet._contract.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGE = "mbcs" if sys.platform == "win32" else "cp1252"
_CONTROLS = frozenset(map(chr, range(32))) - set("\t\n\v\f\r\x1a")
# Copying from a web page brings no-break spaces. In quotes and among digits they may be meant.
_NO_BREAK = re.compile(r"""("[^"\n]*"|'[^'\n]*'|\d\xa0(?=\d))|\xa0""")
_PADDED = re.compile(r'\0+(?= *")')  # instruments fill their quoted fields with zero bytes
HEAD_BYTES = 1024


def read_text(path: Path, limit_bytes: int) -> str:
    """Decode a file, with "\\n" for every line end."""
    try:
        size = path.stat().st_size  # which is 0 for a pipe
        too_large = size > limit_bytes
        with path.open("rb") as file:
            raw = b"" if too_large else file.read(-1 if size else limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    if too_large or len(raw) > limit_bytes:
        raise InputError(
            f"{path} is larger than the limit of {limit_bytes / 1e6:g} MB for such a text file. "
            "Check that it is the right one."
        )
    if not is_text(raw[:HEAD_BYTES]):
        raise InputError(f"{path} is not plain text. Check that it is the right file.")
    encoding = _wide_encoding(raw[:HEAD_BYTES])
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path} is cut short or damaged: it begins as {encoding.upper()} text, and byte "
                f"{error.start} is none. Save it again."
            ) from error
        text = raw.removeprefix(codecs.BOM_UTF8).decode(_CODE_PAGE, "replace")
    del raw  # as large as the text
    if "\xa0" in text:
        text = _NO_BREAK.sub(lambda match: match[1] or " ", text)
    # Files that were joined keep their marks, and old DOS programs end with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def is_text(head: bytes) -> bool:
    """Whether a file that begins so is text, in any of the encodings that are read."""
    text = head.decode(_wide_encoding(head) or "latin-1", "replace")
    return _CONTROLS.isdisjoint(_PADDED.sub("", text))


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero that goes with each ASCII character.
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    return None
