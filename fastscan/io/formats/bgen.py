"""BGEN 1.1 to 1.3. A site's address is its offset in the file; the effect allele is the second."""

import contextlib
import itertools
import os
import sqlite3
import struct
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np
import zstandard
from isal import isal_zlib

from fastscan.errors import InputError
from fastscan.io.contents.blocks import Block
from fastscan.io.contents.genotypes import Genotypes, Span, chunk_length, merged_spans, sample_ids
from fastscan.io.contents.positions import Region, chromosome_number
from fastscan.io.contents.variants import HAPLOID, Site, Variants
from fastscan.io.formats import bgen_kernels as kernels
from fastscan.io.formats.oxford_samples import has_samples, read_samples
from fastscan.io.recognition.description import Format, by_suffix
from fastscan.io.text.files import absolute, open_raw, reading
from fastscan.io.text.settings import Reading
from fastscan.io.text.windows import INFLATE_FAULT
from fastscan.messages import log

_ZLIB, _ZSTD = 1, 2
_SITES_BETWEEN_STARTS = 16


class Bgen(Genotypes):
    format, has_calls, has_dosages = "BGEN", False, True

    def __init__(self, file: str, settings: Reading) -> None:
        self.name, stem = file, file.removesuffix(".bgen")
        with self._open() as stream:
            header = stream.read(20)
            if header[16:] not in (b"bgen", bytes(4)):
                raise InputError(f"{file} does not start as a BGEN file. Check the file.")
            offset, length, self._sites, count = struct.unpack("<4I", header[:16])
            stream.seek(length)
            flags = _whole(stream, 4)
            self._first, self._compression, self._layout = offset + 4, flags & 3, flags >> 2 & 15
            if self._layout not in (1, 2):
                raise InputError(f"{file} has layout {self._layout}. Give BGEN of version 1.1 to 1.3.")
            if has_samples(stem, settings):
                self.samples, men = read_samples(stem, settings)
                self.men = men if self._layout == 1 else None
            elif flags >> 31:
                stream.read(8)
                self.samples = sample_ids([_text(stream, 2) for _ in range(count)], None, file)
            else:
                log.warning(
                    f"{file} has no sample IDs and no .sample file, so samples are numbered from 0. --sample-labels "
                    f"names them."
                )
                self.samples = sample_ids(list(map(str, range(count))), None, file)
            self.extent = stream.seek(0, os.SEEK_END)
        if len(self.samples) != count:
            raise InputError(
                f"{file} has {count:,} samples, but its list of IDs has {len(self.samples):,}. Give the list that "
                f"belongs to it."
            )

    def variants(self, start: int, stop: int) -> Variants:
        with self._open() as stream:
            return Variants.of_sites(site for site, _ in self._walk(stream, start, stop))

    def stored_blocks(self, start: int, stop: int) -> Iterator[Block]:
        length, unpack = max(chunk_length(len(self.samples)) // 4, 1), zstandard.ZstdDecompressor().decompress
        with self._open() as stream:
            records = ((site, stream.read(size)) for site, size in self._walk(stream, start, stop))
            while batch := list(itertools.islice(records, length)):
                variants, row = Variants.of_sites(site for site, _ in batch), 0
                dosages = np.empty((len(variants.id), len(self.samples)), np.float32)
                for site, data in batch:
                    rows = slice(row, row := row + max(len(site.alleles) - 1, 1))
                    if self._compression == _ZSTD:
                        data = unpack(data[4:], int.from_bytes(data[:4], "little"))
                    elif self._compression == _ZLIB:
                        size = int.from_bytes(data[:4], "little") if self._layout == 2 else 6 * len(self.samples)
                        data = isal_zlib.decompress(data[4 * (self._layout == 2) :], bufsize=min(size, 1 << 26))
                    if self._decode(site, data, dosages[rows]):
                        variants.marks[rows] |= HAPLOID
                yield Block.of_dosages(variants, dosages, self.name)

    def _decode(self, site: Site, data: bytes, dosages: np.ndarray) -> bool:
        """Returns whether any sample is haploid."""
        count = len(self.samples)
        if self._layout == 1:  # its three probabilities need not add up to 1
            none, one, two = np.frombuffer(data, "<u2").reshape(count, 3).T.astype(np.float32)
            with np.errstate(invalid="ignore"):
                dosages[0] = (one + 2 * two) / (none + one + two)
            return False
        samples, alleles, least, most = struct.unpack_from("<IHBB", data)
        phased, bits, start = bool(data[8 + count]), data[9 + count], 10 + count
        if (samples, alleles) != (count, len(site.alleles)) or not 0 < bits <= 32:
            raise EOFError(f"the variant {site.id} does not match the header")
        if most > 2:
            raise InputError(
                f"{self.name}: the variant {site.id} has a sample with more than two alleles. Give haploid or diploid "
                "data."
            )
        ploidies = np.frombuffer(data, np.uint8, count, 8)
        if alleles == 1:
            dosages[:] = 0
        elif alleles == least == 2 and bits in (8, 16):
            chances = np.frombuffer(data[start:], f"<u{bits // 8}", 2 * count)
            kernels.diploid_dosages(ploidies, chances, (1 << bits) - 1, phased, dosages[0])
        elif not kernels.any_dosages(
            ploidies, np.frombuffer(data, np.uint8, -1, start), bits, phased, self.counting.haploid, dosages
        ):
            raise EOFError(f"the variant {site.id} ends early")
        return least < 2 and bool((ploidies == 1).any())

    def tiles(self, span: Span, length: int) -> Iterator[tuple[int, int, int]]:
        if span[0] <= self._first and span[1] == self.extent:
            stride = max(length // _SITES_BETWEEN_STARTS, 1)
            starts, length, count = self._starts[::stride].tolist(), stride * _SITES_BETWEEN_STARTS, self._sites
        else:
            starts, count = self._every(length, *span)
        for number, (start, stop) in enumerate(itertools.pairwise([*starts, span[1]])):
            yield start, stop, min(length, count - number * length)

    @cached_property
    def _starts(self) -> np.ndarray:
        if self._indexed:
            listed = self._query("SELECT file_start_position FROM Variant ORDER BY 1")
            return np.fromiter((at for (at,) in itertools.islice(listed, 0, None, _SITES_BETWEEN_STARTS)), np.int64)
        starts, count = self._every(_SITES_BETWEEN_STARTS, self._first, self.extent)
        if count != self._sites:
            raise InputError(
                f"{self.name} is cut off or damaged: it has {count:,} variants, and its header promises "
                f"{self._sites:,}. Copy it again."
            )
        return np.array(starts, np.int64)

    def _every(self, length: int, start: int, stop: int) -> tuple[list[int], int]:
        """The address of every `length`th site of a range, and the number of sites."""
        starts, count = [], 0
        with self._open() as stream:
            for count, (site, _) in enumerate(self._walk(stream, start, stop), 1):
                if (count - 1) % length == 0:
                    starts.append(site.address)
        return starts, count

    def spans(self, regions: Sequence[Region]) -> list[Span]:
        if not self._indexed:
            log.info(f"{self.name} has no index, so all its labels are searched. `bgenix -index` makes one.")
            return super().spans(regions)
        query = (
            "SELECT min(file_start_position), max(file_start_position) + 1 FROM Variant "
            "WHERE chromosome = ? AND position BETWEEN ? AND ? GROUP BY chromosome"
        )
        return merged_spans(
            span
            for name in self.chromosomes()
            for own in regions
            if chromosome_number(name) == chromosome_number(own.chromosome)
            for span in self._query(query, name, own.low, own.high)
        )

    def first_variants(self, count: int) -> Variants:
        with self._open() as stream:
            return Variants.of_sites(site for site, _ in itertools.islice(self._walk(stream, 0, self.extent), count))

    def chromosomes(self) -> list[str]:
        if not self._indexed:
            return super().chromosomes()
        return [name for (name,) in self._query("SELECT DISTINCT chromosome FROM Variant")]

    @cached_property
    def _indexed(self) -> bool:
        if not os.path.exists(f"{self.name}.bgi"):
            return False
        with contextlib.suppress(sqlite3.Error):
            (found,) = self._query("SELECT count(*), max(file_start_position + size_in_bytes) FROM Variant")
            if found == (self._sites, self.extent):
                return True
        log.warning(
            f"{self.name}.bgi is damaged, or not of this version of the file, so it is not used. Make it again."
        )
        return False

    def _query(self, text: str, *values: object) -> Iterator[tuple]:
        location = f"{Path(f'{self.name}.bgi').as_uri()}?mode=ro&immutable=1"
        with contextlib.closing(sqlite3.connect(location, uri=True)) as index:
            yield from index.execute(text, values)

    def _walk(self, stream: IO[bytes], start: int, stop: int) -> Iterator[tuple[Site, int]]:
        """Each site with the size of its probabilities, at whose start the stream then stands."""
        address = max(start, self._first)
        while address < stop:
            stream.seek(address + 4 * (self._layout == 1))
            names, chromosome, position = (_text(stream, 2), _text(stream, 2)), _text(stream, 2), _whole(stream, 4)
            alleles = [_text(stream, 4) for _ in range(2 if self._layout == 1 else _whole(stream, 2))]
            size = _whole(stream, 4) if self._compression or self._layout == 2 else 6 * len(self.samples)
            name = names[1] if names[1] not in ("", ".") else names[0] or "."
            site, address = Site(address, chromosome, str(position), name, alleles), stream.tell() + size
            if address > self.extent or not alleles:
                raise EOFError(f"it ends within the variant at byte {site.address:,}")
            yield site, size

    @contextlib.contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with reading(self.name), open_raw(self.name) as stream:
            try:
                yield stream
            except (struct.error, INFLATE_FAULT, IndexError, ValueError) as error:
                if isinstance(error, InputError):
                    raise
                raise EOFError(str(error)) from None


def _whole(stream: IO[bytes], size: int) -> int:
    if len(data := stream.read(size)) < size:
        raise EOFError("it ends within a variant")
    return int.from_bytes(data, "little")


def _text(stream: IO[bytes], size: int) -> str:
    if (length := _whole(stream, size)) > 1 << 26:
        raise EOFError(f"a label is said to have {length:,} letters")
    return stream.read(length).decode(errors="replace")


FORMAT = Format(
    "genotypes", by_suffix(Bgen.format, ".bgen"), lambda found: Bgen(absolute(found.look.source), found.look.reading)
)
