"""Sets of samples as rows of 64-bit words; sample i is bit i % 64 of word i // 64."""

import numpy as np


def pack(flags: np.ndarray) -> np.ndarray:
    """bool[..., n] as int64[..., ceil(n / 64)], padded with zeros."""
    packed = np.packbits(flags, axis=-1, bitorder="little")
    words = np.zeros((*flags.shape[:-1], -(-flags.shape[-1] // 64)), "<i8")
    words.view(np.uint8)[..., : packed.shape[-1]] = packed
    return words


def unpack(words: np.ndarray, count: int) -> np.ndarray:
    as_bytes = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, count=count, bitorder="little").view(bool)


def count(words: np.ndarray) -> np.ndarray:
    """The number of samples in each set."""
    return np.bitwise_count(words.view(np.uint64)).sum(axis=-1, dtype=np.int64)


def row_blocks(rows: int, columns: int) -> list[slice]:
    """Slices that cut `rows` into blocks of about four million values."""
    step = max(1, 4_000_000 // max(columns, 1))
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def column_counts(words: np.ndarray, columns: int) -> np.ndarray:
    """For each sample, the number of sets that hold it."""
    total = np.zeros(columns, np.int64)
    for block in row_blocks(len(words), columns):
        total += unpack(words[block], columns).sum(axis=0, dtype=np.int32)
    return total


def take_columns(words: np.ndarray, columns: int, kept: np.ndarray) -> np.ndarray:
    """The same sets over the samples `kept`, in that order."""
    result = np.zeros((len(words), -(-len(kept) // 64)), np.int64)
    for block in row_blocks(len(words), columns):
        result[block] = pack(unpack(words[block], columns).take(kept, axis=1))
    return result
