"""What VCF and BCF share: the header, the index, and records that are known by their address in the file."""

import re
import tempfile
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from fastscan.errors import InputError
from fastscan.io.contents.blocks import Block, Chunk, may_be_haploid
from fastscan.io.contents.genotypes import Genotypes, Span, merged_spans, sample_ids
from fastscan.io.contents.positions import Region, chromosome_number
from fastscan.io.contents.variants import HAPLOID, NO_PLOIDY, Variants
from fastscan.io.text import bgzf
from fastscan.io.text.files import open_bytes, open_raw, reading
from fastscan.io.text.tabix import Index, index_of
from fastscan.io.text.windows import Addressed, is_bgzf
from fastscan.messages import log

#: The fields that give a sample's dosage. The first that it has counts.
DOSAGE_FIELDS = ("DS", "HDS", "GP")
_SAMPLED_SITES, _SAMPLED_BYTES = 4, 1 << 18


class VariantCalls(Genotypes):
    counted = False
    #: The header's chromosomes, by number.
    contigs: Sequence[str] = ()
    #: The address of the first site.
    first: int

    def __init__(self, file: str) -> None:
        self.name = file
        with reading(file), open_raw(file) as stream:
            start = stream.read(18)
        if not (is_bgzf(start) or start.removeprefix(b"\xef\xbb\xbf").startswith((b"#", b"BCF"))):
            file = self._bgzipped()
        self.content = Addressed(file, self.name)
        self.extent = self.content.extent

    def _bgzipped(self) -> str:
        self._folder = tempfile.TemporaryDirectory(prefix="fastscan-")
        copy = Path(self._folder.name) / "copy.gz"
        with open_bytes(self.name) as stream, open(copy, "wb") as file:
            with reading(self.name):
                data = stream.read(1 << 24)
            if data.startswith((b"#", b"BCF", b"\xef\xbb\xbf#")):
                log.info(
                    f"{self.name} is not compressed by bgzip, so it cannot be read in ranges, and is copied under "
                    "TMPDIR first. Compress it with bgzip to spare that, or to use a cluster."
                )
            else:
                raise InputError(f"{self.name} has no readable VCF header. Check the file.")
            while data:
                file.write(bgzf.compress(data))
                with reading(self.name):
                    data = stream.read(1 << 24)
            file.write(bgzf.END)
        return str(copy)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_folder", "index")}

    def take_header(self, text: str, fields: Sequence[str] = ()) -> None:
        """`fields` are those of the first record, which need not be declared."""
        columns = text.rstrip("\0\r\n").rpartition("\n")[2].rstrip().split("\t")
        if columns[0].lstrip("\ufeff") != "#CHROM":
            raise InputError(f"{self.name} has no readable VCF header: it lacks a #CHROM line of tabs. Check the file.")
        self.samples = sample_ids(columns[9:], None, self.name)
        fields = [*fields, *re.findall(r"^##FORMAT=<ID=(\w+)", text, re.MULTILINE)]
        self.has_dosages = not set(fields).isdisjoint(DOSAGE_FIELDS)
        self.has_calls = "GT" in fields or not self.has_dosages
        # PLINK may not know which allele is the reference's.
        self.has_reference = "##INFO=<ID=PR," not in text

    @abstractmethod
    def labels(self, start: int, stop: int) -> Iterator[Variants]: ...

    @abstractmethod
    def records(self, start: int, stop: int, *, dosages: bool) -> Iterator[Chunk]: ...

    def variants(self, start: int, stop: int) -> Variants:
        return Variants.joined(self.labels(start, stop))

    def stored_blocks(self, start: int, stop: int) -> Iterator[Block]:
        for chunk in self.records(start, stop, dosages=self.has_dosages and self.counting.field != "GT"):
            block = chunk.block(self.counting.field, self.counting.haploid, self.name)
            if not self.has_calls:
                unsure = may_be_haploid(block.variants) & (block.variants.marks & HAPLOID == 0)
                block.variants = block.variants.marked(NO_PLOIDY * unsure)
            yield block

    def chunks(self) -> Iterator[Chunk]:
        return self.records(self.first, self.extent, dosages=self.has_dosages)

    @cached_property
    def index(self) -> Index | None:
        return index_of(self.content, self.contigs)

    def spans(self, regions: Sequence[Region]) -> list[Span]:
        if self.index is None:
            log.info(f"{self.name} has no index, so all of it is searched. `bcftools index` makes one.")
            return super().spans(regions)
        return merged_spans(
            self.index.span(name, own.low, own.high)
            for own in regions
            for name in self.index.chunks
            if chromosome_number(name) == chromosome_number(own.chromosome)
        )

    def first_variants(self, count: int) -> Variants:
        return self.variants(self.first, self.first + int(count * self.site_width)).take(slice(count))

    def chromosomes(self) -> list[str]:
        return super().chromosomes() if self.index is None else list(self.index.chunks)

    @cached_property
    def site_width(self) -> float:
        """The addresses that a site takes up, judged by the first ones."""
        reach = _SAMPLED_BYTES * self.content.scale
        while True:
            stop = min(self.first + reach, self.extent)
            count = sum(int((own.alt == 1).sum()) for own in self.labels(self.first, stop))
            if count >= _SAMPLED_SITES or stop == self.extent:
                return max(stop - self.first, 1) / max(count, 1)
            reach *= 4
