"""BCF. Nothing in the file shows where a record starts, so ranges begin where the index, or one walk, found one."""

import itertools
import re
import struct
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.blocks import Chunk, split_calls
from fastscan.io.contents.call_kernels import MISSING_ALLELE, NO_ALLELE
from fastscan.io.contents.genotypes import Span
from fastscan.io.contents.variants import QUALITY_KEYS, Site, Variants
from fastscan.io.formats import vcf_kernels as kernels
from fastscan.io.formats.variant_calls import DOSAGE_FIELDS, VariantCalls
from fastscan.messages import log

_TYPES = {0: "i1", 1: "i1", 2: "<i2", 3: "<i4", 5: "<f4", 7: "S1"}
_SIZES = {0: 0, 1: 1, 2: 2, 3: 4, 5: 4, 7: 1}
_FIXED = struct.Struct("<IIii8xHHI")
_SITES_BETWEEN_STARTS = 64


class _Value(NamedTuple):
    kind: int
    length: int
    start: int

    def end(self, repeats: int = 1) -> int:
        return self.start + repeats * self.length * _SIZES[self.kind]

    def array(self, data: bytes, repeats: int = 1) -> np.ndarray:
        return np.frombuffer(data, _TYPES[self.kind], repeats * self.length, self.start).reshape(repeats, self.length)

    def text(self, data: bytes) -> str:
        return data[self.start : self.end()].rstrip(b"\0").decode(errors="replace")

    def whole(self, data: bytes) -> int:
        return int.from_bytes(data[self.start : self.end()], "little")


def _value(data: bytes, at: int) -> _Value:
    length, kind = divmod(data[at], 16)
    if length < 15:
        return _Value(kind, length, at + 1)
    longer = _value(data, at + 1)
    return _Value(kind, longer.whole(data), longer.end())


def _dictionary(header: str, kinds: str, *known: str) -> dict[int, str]:
    numbers = {name: number for number, name in enumerate(known)}
    for name, rest in re.findall(rf"^##(?:{kinds})=<ID=([^,>]+)(.*)", header, re.MULTILINE):
        given = re.search(r",IDX=(\d+)>", rest)
        numbers.setdefault(name, int(given[1]) if given else len(numbers))
    return {number: name for name, number in numbers.items()}


class Bcf(VariantCalls):
    format = "BCF"

    def __init__(self, file: str) -> None:
        super().__init__(file)
        with self.content.window(0, 0) as window:
            while window.advance(0) and len(window.data) <= 9 + int.from_bytes(window.data[5:9], "little"):
                pass
            end = 9 + int.from_bytes(window.data[5:9], "little")
            header = window.data[9:end].decode(errors="replace")
            self.first = window.address(end) if end < len(window.data) else self.extent
        self.take_header(header)
        self._keys, contigs = _dictionary(header, "FILTER|INFO|FORMAT", "PASS"), _dictionary(header, "contig")
        self.contigs = [contigs.get(number, "") for number in range(max(contigs, default=-1) + 1)]
        self._has_quality = any(f"##INFO=<ID={key}," in header for key in QUALITY_KEYS)
        self._by_plink = "##source=PLINKv2" in header

    @cached_property
    def _starts(self) -> np.ndarray:
        if self.index is not None:
            return self.index.starts()
        log.debug(f"{self.name} has no index, so it is walked once to find its records.")
        addresses = (address for _, records in self._records(self.first, self.extent) for address, _ in records)
        return np.fromiter(itertools.islice(addresses, 0, None, _SITES_BETWEEN_STARTS), np.int64)

    def tiles(self, span: Span, length: int) -> Iterator[tuple[int, int, int]]:
        start, high = max(span[0], self.first), span[1]
        while start < high:
            following = np.searchsorted(self._starts, start + max(int(length * self.site_width), 1))
            stop = int(self._starts[following:][:1].min(initial=high))
            yield start, stop, max(round((stop - start) / self.site_width), 1)
            start = stop

    def labels(self, start: int, stop: int) -> Iterator[Variants]:
        for data, records in self._records(start, stop):
            yield Variants.of_sites(self._parsed(data, *record)[0] for record in records)

    def records(self, start: int, stop: int, *, dosages: bool) -> Iterator[Chunk]:
        for data, records in self._records(start, stop):
            parsed = [self._parsed(data, *record) for record in records]
            variants, count = Variants.of_sites(site for site, _ in parsed), len(self.samples)
            calls = np.full((len(variants.id), count, 2), MISSING_ALLELE, np.int8)
            values = np.full(calls.shape[:2], np.nan, np.float32) if dosages else None
            split = ((site, own, alt) for site, own in parsed for alt in range(1, max(len(site.alleles), 2)))
            for row, (site, fields, alt) in enumerate(split):
                if "GT" in fields:
                    calls[row] = split_calls(self._calls(site, fields["GT"])[None], np.array([alt]))[0]
                for field, name in enumerate(DOSAGE_FIELDS, kernels.DS):
                    # plink2 gives every uncertain sample a DS, and some versions garble the HDS beside it.
                    if values is not None and name in fields and not (name == "HDS" and self._by_plink):
                        numbers = self._numbers(site, name, fields)
                        variants.marks[row] |= kernels.fill_dosages(
                            field, numbers, len(site.alleles), alt, calls[row], values[row]
                        )
            yield Chunk(variants, calls, values)

    def _records(self, start: int, stop: int) -> Iterator[tuple[bytes, list[tuple[int, int]]]]:
        """Stretches of content, with the address and offset of each record in them."""
        with self.content.window(max(start, self.first), stop) as window:
            at = 0
            while window.advance(at):
                data, records, at = window.data, [], 0
                while at + 8 <= len(data) and (address := window.address(at)) < stop:
                    if (end := at + 8 + sum(struct.unpack_from("<II", data, at))) > len(data):
                        break
                    records.append((address, at))
                    at = end
                if records:
                    yield data, records
                if at < len(data) and window.address(at) >= stop:
                    return
            if window.data:
                raise EOFError("its last record is incomplete")

    def _parsed(self, data: bytes, address: int, start: int) -> tuple[Site, dict[str, np.ndarray]]:
        try:
            shared, _, contig, position, entries, count, sizes = _FIXED.unpack_from(data, start)
            if sizes & 0xFFFFFF != len(self.samples):
                raise ValueError(f"a record has {sizes & 0xFFFFFF:,} samples")
            values, at = [], start + _FIXED.size
            for _ in range(count + 2 + 2 * entries * self._has_quality):
                values.append(_value(data, at))
                at = values[-1].end()
            name, *alleles = (value.text(data) for value in values[: count + 1])
            failed = ";".join(self._keys[number] for number in values[count + 1].array(data)[0]) or "."
            info = {self._keys[key.whole(data)]: own for key, own in zip(*[iter(values[count + 2 :])] * 2, strict=True)}
            scores = (info[key].array(data).min() for key in QUALITY_KEYS if key in info and info[key].kind == 5)
            # Through text, 0.3 stays 0.3 and meets --min-info as it does in a VCF.
            quality, fields, at = float(str(next(scores, np.nan))), {}, start + 8 + shared
            for _ in range(sizes >> 24):
                value = _value(data, (key := _value(data, at)).end())
                fields[self._keys[key.whole(data)]] = value.array(data, len(self.samples))
                at = value.end(len(self.samples))
            return Site(address, self.contigs[contig], str(position + 1), name or ".", alleles, failed, quality), fields
        except (struct.error, LookupError, ValueError) as error:
            raise InputError(f"{self.name} is cut off or damaged ({error}). Copy it again.") from None

    def _calls(self, site: Site, coded: np.ndarray) -> np.ndarray:
        calls = np.where(coded == np.iinfo(coded.dtype).min + 1, NO_ALLELE, np.maximum((coded >> 1) - 1, -1))
        if calls.max() >= max(len(site.alleles), 2):
            raise InputError(
                f"{self.name}, {site.chromosome}:{site.position}: a call has allele {calls.max()}, but ALT lists "
                f"{len(site.alleles) - 1}. Correct the record."
            )
        return calls

    def _numbers(self, site: Site, name: str, fields: dict[str, np.ndarray]) -> np.ndarray:
        stored, place = fields[name], f"{self.name}, {site.chromosome}:{site.position}"
        if stored.dtype.kind == "S":
            raise InputError(f"{place}: {name} is stored as text. Declare it with Type=Float, or give the VCF.")
        with np.errstate(invalid="ignore"):  # the format's missing values are signalling NaNs
            values = stored.astype(float)
        if stored.dtype.kind == "i":
            values[stored < 0] = np.nan
        if name == "GP" and self._by_plink and (np.isfinite(values).sum(axis=1) == 2).any():
            raise InputError(
                f"{place}: plink2 writes a haploid sample's GP to BCF in the wrong order, at least in some versions. "
                "Export it as VCF, or with vcf-dosage=DS."
            )
        return values
