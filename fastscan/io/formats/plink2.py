"""PLINK 2 files, through Pgenlib."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.blocks import MISSING_CODE, Block, Chunk, pack_codes
from fastscan.io.contents.genotypes import Genotypes, chunk_length, men_among, sample_ids
from fastscan.io.contents.variants import SPLIT, Variants
from fastscan.io.formats.pvar import Pvar
from fastscan.io.recognition.description import Format, by_suffix
from fastscan.io.text.files import absolute, reading, require_extra
from fastscan.io.text.lines import read_lines
from fastscan.io.text.typed_rows import as_text

#: The two-bit code for each of Pgenlib's counts, of which -9 is missing.
_CODES = np.array([3, 2, 0, *[MISSING_CODE] * 253], np.uint8)
_HEADER_BYTES, _HEADER_SITES, _DOSAGE_BITS = 12, 1 << 16, 0x60


class Pgen(Genotypes):
    format = "PLINK 2"

    def __init__(self, file: str) -> None:
        self.name, stem = file, file.removesuffix(".pgen")
        require_extra("pgenlib", "pgen", file)
        self.samples, self.men = _read_psam(f"{stem}.psam")
        self._pvar, self._idle = Pvar(stem), list[Any]()
        self.extent, self._offsets = self._pvar.sites, self._pvar.allele_offsets()
        with self._reader() as reader:
            if self.extent:  # shows a file that is cut off
                reader.read(self.extent - 1, np.empty(len(self.samples), np.int8))
        self.has_dosages = self._holds_dosages()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    def variants(self, start: int, stop: int) -> Variants:
        return self._pvar.variants(start, stop)

    def stored_blocks(self, start: int, stop: int) -> Iterator[Block]:
        if not self.has_dosages or self.counting.field == "GT":
            yield self._calls(start, stop)
            return
        length = max(chunk_length(len(self.samples)) // 4, 1)
        for first in range(start, stop, length):
            yield self._dosages(first, min(first + length, stop))

    def chunks(self) -> Iterator[Chunk]:
        for run in self.runs():
            yield self.chunk_of(self._calls(*run), self._dosages(*run) if self.has_dosages else None)

    def _calls(self, start: int, stop: int) -> Block:
        variants, counts = self.variants(start, stop), np.empty((stop - start, len(self.samples)), np.int8)
        with self._reader() as reader:
            reader.read_range(start, stop, counts)
            counts = self._split(reader, variants, counts)
        return Block(variants, pack_codes(_CODES.take(counts.view(np.uint8))))

    def _dosages(self, start: int, stop: int) -> Block:
        variants, dosages = self.variants(start, stop), np.empty((stop - start, len(self.samples)), np.float32)
        with self._reader() as reader:
            reader.read_dosages_range(start, stop, dosages)
            dosages = self._split(reader, variants, dosages)
        if dosages.min() < 0:
            np.putmask(dosages, dosages < 0, np.nan)
        return Block.of_dosages(variants, dosages, self.name)

    def _split(self, reader: Any, variants: Variants, values: np.ndarray) -> np.ndarray:
        """A row for each variant, from one for each site. The format has no dosages for several ALT alleles."""
        if not len(rows := np.flatnonzero(variants.marks & SPLIT)):
            return values
        values, alleles = values[variants.site - variants.site[0]], np.empty((len(self.samples), 2), np.int32)
        for row in rows:
            reader.read_alleles(variants.site[row], alleles.ravel())
            values[row] = np.where(alleles[:, 0] < 0, -9, (alleles == variants.alt[row]).sum(axis=1))
        return values

    @contextlib.contextmanager
    def _reader(self) -> Iterator[Any]:
        """Opening one reads the whole header, so each thread's is kept for the next."""
        library = require_extra("pgenlib", "pgen", self.name)
        try:
            try:
                reader = self._idle.pop()
            except IndexError:
                reader = library.PgenReader(
                    os.fsencode(self.name), len(self.samples), self.extent, allele_idx_offsets=self._offsets
                )
            yield reader
        except RuntimeError as error:
            raise InputError(
                f"{self.name} is cut off, or does not match its .pvar and .psam ({as_text(error.args[0]).strip()}). "
                "Copy all three again."
            ) from None
        self._idle.append(reader)

    def _holds_dosages(self) -> bool:
        """The library does not say, but the header has the type of each record."""
        with reading(self.name), open(self.name, "rb") as file:
            header = file.read(_HEADER_BYTES)
            mode, control = header[2], header[-1]
            if mode != 0x10:
                return mode > 2
            if control & 0b1100 != 0b0100:  # types of four bits have no room for dosages
                return False
            file.seek(_HEADER_BYTES + 8 * -(-self.extent // _HEADER_SITES))
            for start in range(0, self.extent, _HEADER_SITES):
                count = min(_HEADER_SITES, self.extent - start)
                if (np.frombuffer(file.read(count), np.uint8) & _DOSAGE_BITS).any():
                    return True
                file.seek(count * (1 + (control & 3) + (control >> 4 & 3)) + (control >> 6 == 3) * -(-count // 8), 1)
        return False


def _read_psam(file: str) -> tuple[np.ndarray, np.ndarray]:
    """The IDs, and which are men. Without a header it has the columns of a .fam."""
    names, rows = "FID IID PAT MAT SEX".split(), []
    for number, line in read_lines(file):
        if line.startswith("#"):
            names = names if line.startswith("##") else line[1:].split()
        elif line.strip():
            rows.append(dict(zip(names, line.split(), strict=False)))
            if "IID" not in rows[-1]:
                raise InputError(f"{file}, line {number}: IID is missing. The file may be cut off.")
    ids = sample_ids([row["IID"] for row in rows], [row.get("FID", "0") for row in rows], file)
    return ids, men_among(row.get("SEX", "") for row in rows)


FORMAT = Format("genotypes", by_suffix(Pgen.format, ".pgen"), lambda found: Pgen(absolute(found.look.source)))
