"""A run's progress on disk: the tallies, and how much of each streamed file belongs to them."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fastscan.engine.tally import Tally
from fastscan.io.text.files import write_atomically

FILE = "checkpoint.npz"


class Damaged(Exception):
    """The checkpoint, or a file that it vouches for, is not what was written."""


@dataclass
class Checkpoint:
    folder: Path
    fingerprint: str
    tallies: dict[str, Tally] = field(default_factory=dict)
    #: Length and CRC-32 of each streamed file.
    streams: dict[str, tuple[int, int]] = field(default_factory=dict)

    def stream_path(self, name: str) -> Path:
        return self.folder / f"{name}.part"

    def append(self, name: str, data: bytes) -> None:
        length, crc = self.streams.get(name, (0, 0))
        with open(self.stream_path(name), "r+b" if length else "wb") as file:
            file.seek(length)
            file.write(data)
            file.truncate()
        self.streams[name] = length + len(data), zlib.crc32(data, crc)

    def read_stream(self, name: str) -> Iterator[bytes]:
        """The checkpointed part of a streamed file, in pieces."""
        left, _ = self.streams[name]
        with open(self.stream_path(name), "rb") as file:
            while data := file.read(min(left, 1 << 22)):
                left -= len(data)
                yield data

    def save(self) -> None:
        for name in self.streams:
            with open(self.stream_path(name), "rb") as file:
                os.fsync(file.fileno())
        arrays: dict[str, Any] = {}
        for stage, tally in self.tallies.items():
            arrays[f"{stage}/hits"] = tally.hits
            arrays.update({f"{stage}/counts/{name}": count for name, count in tally.counts.items()})
        index = {
            "fingerprint": self.fingerprint,
            "streams": self.streams,
            "stages": {stage: [tally.tiles, list(tally.counts)] for stage, tally in self.tallies.items()},
        }
        buffer = io.BytesIO()
        np.savez(buffer, index=json.dumps(index), **arrays)
        write_atomically(self.folder / FILE, buffer.getvalue())

    @classmethod
    def load(cls, folder: Path, fingerprint: str) -> "Checkpoint":
        """Read and verify a checkpoint. The zip format has a CRC for every array."""
        checkpoint = cls(folder, fingerprint)
        try:
            with open(folder / FILE, "rb") as file, np.load(file) as arrays:
                index = json.loads(str(arrays["index"]))
                if arrays.zip.testzip() is not None or index["fingerprint"] != fingerprint:
                    raise Damaged("it does not belong to this run")
                for stage, (tiles, names) in index["stages"].items():
                    counts = {name: arrays[f"{stage}/counts/{name}"][()] for name in names}
                    checkpoint.tallies[stage] = Tally(arrays[f"{stage}/hits"], tiles, counts)
            for name, (length, crc) in index["streams"].items():
                checkpoint.streams[name] = length, crc
                found = 0
                for data in checkpoint.read_stream(name):
                    found = zlib.crc32(data, found)
                if found != crc:
                    raise Damaged(f"{name}.part has changed")
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, SyntaxError, zipfile.BadZipFile) as error:
            raise Damaged(str(error)) from error
        return checkpoint
