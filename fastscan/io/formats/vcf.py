"""VCF. A site's address is that of the line end before it, so a worker can start anywhere and find its own sites."""

import functools
import re
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.blocks import Chunk
from fastscan.io.contents.genotypes import Span, merged_spans
from fastscan.io.contents.positions import Region
from fastscan.io.contents.variants import Site, Variants, quality_in
from fastscan.io.formats import vcf_kernels as kernels
from fastscan.io.formats.bcf import Bcf
from fastscan.io.formats.variant_calls import DOSAGE_FIELDS, VariantCalls
from fastscan.io.recognition.description import Description, Format, by_suffix
from fastscan.io.text.files import absolute, open_raw, reading

_COLUMNS = re.compile(rb"[^\t\n]+\t\d+\t(?:[^\t\n]*\t){7}")
_LAST_HEADER_LINE = re.compile(rb"^(?:\xef\xbb\xbf)?#CHROM[^\n]*(?=\n)|^[^#\r\n\xef]", re.MULTILINE)
_CELL = re.compile(rb"[^\t\r\n]*")
#: A site, its FORMAT, and where its samples start and end in the text.
Line = tuple[Site, str, int, int]


class Vcf(VariantCalls):
    format = "VCF"

    def __init__(self, file: str) -> None:
        super().__init__(file)
        with self.content.window(0, 0) as window:
            while not (last := _LAST_HEADER_LINE.search(window.data)) and window.advance(0):
                pass
            header = window.data[: last.end() if last else 0].decode(errors="replace")
            self.take_header(header)
            self.first = window.address(last.end() if last else 0)
        for _, lines in self._lines(self.first, self.first + 1):
            self.take_header(header, lines[0][1].split(":"))
        # A plain file that was cut off is refused before the scan, and not at its end.
        with self.content.window(self.extent - 1, self.extent) as window:
            if not self.content.blocked and window.advance(0) and window.data != b"\n":
                raise EOFError("it lacks its proper end")

    def tiles(self, span: Span, length: int) -> Iterator[tuple[int, int, int]]:
        low, high, scale = max(span[0], self.first), span[1], self.content.scale
        width = max(int(length * self.site_width) // scale, 1) * scale
        for start in range(low - low % width, high, width):
            start, stop = max(start, low), min(start + width, high)
            yield start, stop, max(round((stop - start) / self.site_width), 1)

    def spans(self, regions: Sequence[Region]) -> list[Span]:
        spans = super().spans(regions)
        return spans if self.index is None else merged_spans((self.content.before(at), stop) for at, stop in spans)

    def labels(self, start: int, stop: int) -> Iterator[Variants]:
        return (Variants.of_sites(line[0] for line in lines) for _, lines in self._lines(start, stop))

    def records(self, start: int, stop: int, *, dosages: bool) -> Iterator[Chunk]:
        for text, lines in self._lines(start, stop):
            variants, count = Variants.of_sites(line[0] for line in lines), len(self.samples)
            listed = [
                (begin, end, len(site.alleles), alt, *_places(keys, dosages))
                for site, keys, begin, end in lines
                for alt in range(1, max(len(site.alleles), 2))
            ]
            rows = np.array(listed, np.int64)
            calls = np.empty((len(rows), count, 2), np.int8)
            values = np.empty((len(rows) * dosages, count), np.float32)
            workspace = np.zeros(int(rows[:, kernels.ALLELES].max()) ** 2 + 2)
            fault, row, sample, at = kernels.parse_samples(
                np.frombuffer(text, np.uint8), rows, workspace, calls, values, variants.marks
            )
            if fault:
                place = f"{self.name}, {variants.chromosome[row]}:{variants.position[row]}"
                raise self._fault(fault, place, sample, text[at : rows[row, kernels.END]], rows[row, kernels.ALLELES])
            yield Chunk(variants, calls, values if dosages else None)

    def _lines(self, start: int, stop: int) -> Iterator[tuple[bytes, list[Line]]]:
        with self.content.window(max(start, self.first), stop) as window:
            at = -1
            while at < 0 and window.advance(len(window.data)):
                at = window.data.find(b"\n")
            while at >= 0:
                data, lines = window.data, []
                while (address := window.address(at)) < stop and (end := data.find(b"\n", at + 1)) >= 0:
                    last = end
                    while last > at and data[last - 1] in b" \r":
                        last -= 1
                    if last > at + 1:
                        lines.append(self._line(data, address, at + 1, last))
                    at = end
                if lines:
                    yield data, lines
                if address >= stop:
                    return
                if not window.advance(at):
                    if window.data.strip():
                        raise EOFError("it lacks its proper end")
                    return
                at = 0

    def _line(self, data: bytes, address: int, start: int, end: int) -> Line:
        if not (columns := _COLUMNS.match(data, start)):
            shown = data[start : min(end, start + 60)].decode(errors="replace")
            fix = "Give files separately, not joined." if shown.startswith("#") else "It may be cut off: correct it."
            raise InputError(f"{self.name}: the line {shown!r} lacks a position or the columns up to FORMAT. {fix}")
        chromosome, position, name, ref, alt, _, failed, info, keys, _ = columns[0].decode(errors="replace").split("\t")
        alleles = [ref] if alt == "." else [ref, *alt.split(",")]
        return Site(address, chromosome, position, name, alleles, failed, quality_in(info)), keys, columns.end(), end

    def _fault(self, fault: int, place: str, sample: int, rest: bytes, alleles: int) -> InputError:
        if fault in (kernels.FEWER_SAMPLES, kernels.MORE_SAMPLES):
            count = sample + (fault == kernels.MORE_SAMPLES) * len(rest.rstrip().split(b"\t"))
            return InputError(
                f"{place}: the record has {count:,} samples, but the header names {len(self.samples):,}. The file may "
                "be cut off; if not, correct the #CHROM line."
            )
        cell = (_CELL.findall(rest[:60])[0]).decode(errors="replace")
        told = {
            kernels.NOT_A_VALUE: "is not a call or a number. Correct it, or write a dot",
            kernels.NO_SUCH_ALLELE: f"calls an allele that is not there, as ALT lists {alleles - 1}. Correct it",
            kernels.POLYPLOID: "has more than two alleles. Give haploid or diploid calls",
        }
        return InputError(f"{place}, sample {self.samples[sample]}: {cell!r} {told[fault]}.")


@functools.lru_cache(64)
def _places(keys: str, dosages: bool) -> tuple[int, ...]:
    fields = keys.split(":")
    wanted = ("GT", *(name * dosages for name in DOSAGE_FIELDS))
    return tuple(fields.index(name) if name and name in fields else -1 for name in wanted)


def read(found: Description) -> VariantCalls:
    file = absolute(found.look.source)
    with reading(file), open_raw(file) as stream:
        start = stream.read(1 << 12)
        start = zlib.decompressobj(31).decompress(start, 3) if start.startswith(b"\x1f\x8b") else start
    return Bcf(file) if start.startswith(b"BCF") else Vcf(file)


FORMAT = Format("genotypes", by_suffix("VCF or BCF", ".vcf", ".vcf.gz", ".vcf.bgz", ".vcf.zst", ".bcf"), read)
