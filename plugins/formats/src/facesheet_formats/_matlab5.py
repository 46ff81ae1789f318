"""Check a variable of a version 5 .mat file before SciPy sees it.

SciPy unpacks without a limit, and a damaged type code crashes the whole process in its C code.
"""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from facesheet import InputError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# By an array's class: flags, dimensions, name and data, of which a sparse one has three parts.
_PARTS = {**dict.fromkeys(range(4, 16), 4), 5: 6}
_COMPLEX_FLAG = 0x800
_BLOCK_BYTES = 1 << 14


class Variables:
    def __init__(self, file: BinaryIO, names: list[str]) -> None:
        file.seek(0)
        self._file, self._header = file, file.read(_HEADER_BYTES)
        self._order = "<" if self._header.endswith(b"IM") else ">"
        self._places = {}
        for name in names:
            kind, length = struct.unpack(f"{self._order}II", file.read(8))
            self._places[name] = kind, file.tell(), length
            file.seek(length, io.SEEK_CUR)

    def alone(self, name: str, limit_bytes: int) -> BinaryIO:
        """A sound, unpacked .mat file that holds this one variable."""
        single = io.BytesIO()
        single.write(self._header)
        for block in self._blocks(*self._places[name]):
            single.write(block)
            if single.tell() > limit_bytes:
                raise InputError(
                    f"its variable {name!r} is larger than its header says or than the limit. "
                    "Save the array alone."
                )
        self._checked_types(single.getbuffer()[_HEADER_BYTES:])
        single.seek(0)
        return single

    def _blocks(self, kind: int, start: int, length: int) -> Iterator[bytes]:
        packed, inflater = kind == _COMPRESSED, zlib.decompressobj()
        self._file.seek(start if packed else start - 8)
        end = start + length
        while block := self._file.read(min(end - self._file.tell(), _BLOCK_BYTES)):
            yield inflater.decompress(block) if packed else block

    def _checked_types(self, data: memoryview) -> list[int]:
        """The types of the elements that follow one another in `data`."""
        types, at = [], 0
        while at + 8 <= len(data):
            kind, length = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # up to four bytes share the tag with their type and length
                kind, length = kind & 0xFFFF, 0
            content = data[at + 8 : at + 8 + length]
            if len(content) < length or not (kind in _PLAIN_TYPES or kind == _MATRIX):
                raise ValueError("an element has no known type, or overruns its variable")
            if kind == _MATRIX and length:
                self._check_array(content)
            types.append(kind)
            at += 8 + length + -length % 8
        return types

    def _check_array(self, content: memoryview) -> None:
        types = self._checked_types(content)
        (flags,) = struct.unpack_from(f"{self._order}I", content, 8)
        parts = _PARTS.get(flags & 0xFF)
        if parts and (_MATRIX in types or len(types) < parts + bool(flags & _COMPLEX_FLAG)):
            raise ValueError("an array lacks its data")
