"""Reads a plain or bgzipped file from anywhere in it.

A byte's address is its offset in a plain file. In BGZF it is its block's offset times 65,536, plus its place in the
block, as in tabix's indexes.
"""

import bisect
import contextlib
import os
import re
from collections.abc import Iterator
from typing import IO, Any

from isal import isal_zlib

from fastscan.io.text import bgzf
from fastscan.io.text.files import open_raw, reading

_BLOCK_START = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00(..)", re.DOTALL)
_HEADER_BYTES, _BLOCK_BYTES, _SHIFT = 18, 1 << 16, 16
_WINDOW_BYTES = 1 << 24
INFLATE_FAULT: Any = isal_zlib.error


def is_bgzf(start: bytes) -> bool:
    return _BLOCK_START.match(start) is not None


class Window:
    """A stretch of a file's content, which moves on from a start until it has passed `stop`."""

    def __init__(self, pieces: Iterator[tuple[int, bytes]], stop: int) -> None:
        self._pieces, self._stop = pieces, stop
        self.data, self._offsets, self._addresses = b"", list[int](), list[int]()

    def advance(self, offset: int) -> bool:
        """Drop the data before `offset`, and read more. False at the file's end."""
        first = max(bisect.bisect_right(self._offsets, offset) - 1, 0)
        self._offsets, self._addresses = [own - offset for own in self._offsets[first:]], self._addresses[first:]
        parts = [self.data[offset:]]
        kept = size = len(parts[0])
        for address, piece in self._pieces:
            self._offsets.append(size)
            self._addresses.append(address)
            parts.append(piece)
            size += len(piece)
            # Past the stop only the last record is wanted, and doubling finds its end soon enough.
            if size >= 2 * kept and (size >= _WINDOW_BYTES or address + len(piece) >= self._stop):
                break
        self.data = b"".join(parts)
        return size > kept

    def address(self, offset: int) -> int:
        piece = bisect.bisect_right(self._offsets, offset) - 1
        return self._addresses[piece] + offset - self._offsets[piece]


class Addressed:
    def __init__(self, file: str, name: str | None = None) -> None:
        self.file, self.name = file, name or file
        with reading(self.name), open_raw(file) as stream:
            bgzf.check_end(stream)
            self.blocked = is_bgzf(stream.read(_HEADER_BYTES))
            self.size = stream.seek(0, os.SEEK_END)
        #: Addresses for each byte of the file.
        self.scale = 1 << _SHIFT * self.blocked
        self.extent = self.size * self.scale

    @contextlib.contextmanager
    def window(self, start: int, stop: int) -> Iterator[Window]:
        """A `start` between two blocks stands for the second."""
        with reading(self.name), open_raw(self.file) as stream:
            yield Window(_inflated(stream, start) if self.blocked else _plain(stream, start), stop)

    def before(self, address: int) -> int:
        """An address at or before that of the byte which precedes this one."""
        return max(address - 1 if address % self.scale or not self.blocked else address - _BLOCK_BYTES * self.scale, 0)


def _plain(stream: IO[bytes], address: int) -> Iterator[tuple[int, bytes]]:
    stream.seek(address)
    while piece := stream.read(_BLOCK_BYTES):
        yield address, piece
        address += len(piece)


def _inflated(stream: IO[bytes], address: int) -> Iterator[tuple[int, bytes]]:
    offset, skip = divmod(address, 1 << _SHIFT)
    stream.seek(offset)
    data = stream.read(2 * _BLOCK_BYTES + _HEADER_BYTES)
    at = first.start() if (first := _BLOCK_START.search(data)) else len(data)
    if skip and at:
        raise EOFError(f"no block starts at byte {offset:,}")
    while True:
        if len(data) - at < _BLOCK_BYTES:
            data, offset, at = data[at:] + stream.read(8 * _BLOCK_BYTES), offset + at, 0
        if at == len(data):
            return
        if not (header := _BLOCK_START.match(data, at)):
            raise EOFError(f"no block starts at byte {offset + at:,}")
        end = at + int.from_bytes(header[1], "little") + 1
        try:
            piece = isal_zlib.decompress(data[at:end], 31, _BLOCK_BYTES)[skip:]
        except INFLATE_FAULT as error:
            raise EOFError(f"in the block at byte {offset + at:,}: {error}") from None
        if piece:
            yield (offset + at << _SHIFT) + skip, piece
        at, skip = end, 0
