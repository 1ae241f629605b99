"""The indexes of tabix and bcftools, TBI and CSI."""

import os
import struct
from collections.abc import Sequence

import numpy as np

from fastscan.errors import InputError
from fastscan.io.text.files import open_bytes, reading
from fastscan.io.text.windows import Addressed
from fastscan.messages import log


class Index:
    """For each chromosome, rows of (from, to, start, stop): the records between two addresses lie in a stretch."""

    def __init__(self, data: bytes, names: Sequence[str]) -> None:
        """`names` are the header's, for an index that has none."""
        csi = data.startswith(b"CSI\1")
        if csi:
            shift, depth, length = struct.unpack_from("<3i", data, 4)
            at, table = 20 + length, data[16 : 16 + length]
            (count,) = struct.unpack_from("<i", data, at - 4)
        elif data.startswith(b"TBI\1"):
            shift, depth, (count, length) = 14, 5, struct.unpack_from("<i24xi", data, 4)
            at, table = 36 + length, data[8 : 36 + length]
        else:
            raise ValueError("it is neither TBI nor CSI")
        own = table[28:].decode(errors="replace").split("\0") if len(table) > 28 else names
        firsts = (8 ** np.arange(depth + 2) - 1) // 7
        self.chunks: dict[str, np.ndarray] = {}
        for number in range(count):
            bins, pairs, (length,), at = [], [], struct.unpack_from("<i", data, at), at + 4
            for _ in range(length):
                label, chunks = struct.unpack_from("<I8xi" if csi else "<Ii", data, at)
                at += (16 if csi else 8) + 16 * chunks
                if label < firsts[-1]:  # the one beyond holds counts
                    bins += [label] * chunks
                    pairs.append(data[at - 16 * chunks : at])
            at += 0 if csi else 4 + 8 * struct.unpack_from("<i", data, at)[0]
            if bins:
                levels = np.searchsorted(firsts, bins, "right") - 1
                width, place = 1 << shift + 3 * (depth - levels), bins - firsts[levels]
                addresses = np.frombuffer(b"".join(pairs), "<i8").reshape(-1, 2)
                self.chunks[own[number]] = np.column_stack([place * width + 1, (place + 1) * width, addresses])

    def span(self, chromosome: str, low: int, high: int) -> tuple[int, int]:
        """The file is sorted, so the region lies between any record before it and any after it."""
        first, last, starts, stops = self.chunks[chromosome].T
        return int(starts[last < low].max(initial=starts.min())), int(starts[first > high].min(initial=stops.max()))

    def starts(self) -> np.ndarray:
        return np.unique(np.concatenate([own[:, 2] for own in self.chunks.values()]))


def index_of(content: Addressed, names: Sequence[str] = ()) -> Index | None:
    """The index beside a file, unless it is of another version of that file."""
    for path in (content.file + suffix for suffix in (".csi", ".tbi") if content.blocked):
        if not os.path.exists(path):
            continue
        try:
            with open_bytes(path) as stream, reading(path):
                index = Index(stream.read(), names)
            if _fits(index, content):
                return index
        except (InputError, ValueError, IndexError, struct.error):
            pass
        log.warning(f"{path} is damaged, or not of this version of {content.name}, so it is not used. Make it again.")
    return None


def _fits(index: Index, content: Addressed) -> bool:
    """Its last record ends where the content does."""
    end = max(int(own[:, 3].max()) for own in index.chunks.values())
    with content.window(content.before(end), end) as window:
        while window.advance(0) and window.address(len(window.data) - 1) < end:
            pass
        return (
            end <= content.extent
            and bool(window.data)
            and window.address(len(window.data) - 1) < end
            and _starts_block(content, end)
        )


def _starts_block(content: Addressed, address: int) -> bool:
    with open(content.file, "rb") as file:
        file.seek(address // content.scale)
        return file.read(2) in (b"\x1f\x8b", b"")
