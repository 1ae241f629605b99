"""VCF Zarr, and the same arrays in HDF5: reading anybody's, and writing our own (docs/formats.md)."""

import hashlib
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fastscan._version import __version__
from fastscan.errors import InputError
from fastscan.io.containers import Container, Writer, require_version
from fastscan.io.genotypes.blocks import (
    MISSING_ALLELE,
    MISSING_BYTE,
    Block,
    Chunk,
    Genotypes,
    Source,
    Variants,
    chunk_length,
    sample_ids,
    split_calls,
)
from fastscan.io.options import GenotypeOptions
from fastscan.messages import log

FORMAT_VERSION = 1
#: Our stores repeat the calls as the rows of a .bed file, which are an eighth as much to decompress.
PACKED = "packed_calls"
_LABELS = ("variant_contig", "variant_position", "variant_allele")


class InContainer(Genotypes):
    """Opens its store again wherever it is unpickled."""

    file: str

    @cached_property
    def container(self) -> Container:
        return Container(self.file)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "container"}


class VcfZarr(InContainer):
    def __init__(self, file: str, options: GenotypeOptions) -> None:
        self.name = self.file = file
        store = self.container
        self.format = f"VCF Zarr {store.attributes.get('vcf_zarr_version', '')} in {store.format}"
        if ours := store.attributes.get("fastscan_format") == "genotypes":
            require_version(store, FORMAT_VERSION)
        for name in ("sample_id", "contig_id"):
            store.report_absent_chunks(name)
        self.samples = sample_ids(list(store.strings("sample_id")), None, file)
        self._contigs, self._has_ids = store.strings("contig_id"), "variant_id" in store
        self._dosages = next((name for name in ("call_DS", "call_dosage") if name in store), None)
        self.has_calls, self.has_dosages = "call_genotype" in store or not self._dosages, bool(self._dosages)
        self._field = "GT" if self.has_calls and (options.field == "GT" or not self._dosages) else "DS"
        self._haploid = int(options.haploid[-1])
        self._packed = ours and self._field == "GT" and self._haploid == 2
        values = PACKED if self._packed else "call_genotype" if self._field == "GT" else str(self._dosages)
        self.sites, chunks = store.array(values).shape[0], store.array(values).chunks
        self.step = min(chunks[0], 8 * chunk_length(len(self.samples))) if chunks else 1
        # Beside dosages the calls are read too, and `chunks` reads both whatever the field.
        for name in dict.fromkeys((values, "call_genotype", self._dosages or values, "variant_id", *_LABELS)):
            if name in store:
                store.report_absent_chunks(name)

    def variants(self, start: int, stop: int) -> Variants:
        store, sites = self.container, slice(start, stop)
        alleles = store.strings("variant_allele", sites)
        if alleles.shape[1] == 1:
            alleles = np.column_stack([alleles, np.full(len(alleles), "", object)])
        present = alleles[:, 1:] != ""
        alleles[~present[:, 0], 1], present[:, 0] = ".", True
        rows, alts = np.nonzero(present)
        ids = store.strings("variant_id", sites) if self._has_ids else np.full(stop - start, ".", object)
        positions = np.array(list(map(str, store.read("variant_position", sites).tolist())), object)
        contigs = self._contigs[store.read("variant_contig", sites)]
        return Variants(
            start + rows, alts + 1, contigs[rows], positions[rows], ids[rows], alleles[rows, 0], alleles[rows, alts + 1]
        )

    def read(self, start: int, stop: int) -> Block:
        if self._packed:
            return Block(self.variants(start, stop), self.container.read(PACKED, slice(start, stop)))
        return self._chunk(start, stop, dosages=self._field == "DS").block(self._field, self._haploid)

    def chunks(self) -> Iterator[Chunk]:
        return (self._chunk(start, stop, dosages=self.has_dosages) for start, stop in self.runs())

    def _chunk(self, start: int, stop: int, *, dosages: bool) -> Chunk:
        chunk = Chunk(variants := self.variants(start, stop), None)
        rows = slice(None) if len(variants.site) == stop - start else variants.site - start
        if self.has_calls:
            chunk.calls = split_calls(self.container.read("call_genotype", slice(start, stop))[rows], variants.alt)
        if dosages:
            with np.errstate(invalid="ignore"):  # the format's missing values are signalling NaNs
                values = self.container.read(str(self._dosages), slice(start, stop)).astype(np.float32) * 1
            values[values < 0] = np.nan
            values = np.atleast_3d(values)
            chunk.dosages = values[variants.site - start, :, np.minimum(variants.alt, values.shape[2]) - 1]
            # One number cannot serve several ALT alleles.
            chunk.dosages[np.isin(variants.site, variants.site[variants.alt > values.shape[2]])] = np.nan
        return chunk


def write_genotypes(sources: list[Source], writer: Writer, keep: Callable[[Variants], np.ndarray] | None = None) -> int:
    """Write the sources' variants one after another, or those that `keep` chooses. Returns their number."""
    samples = sources[0].samples
    for source in sources[1:]:
        if list(source.samples) != list(samples):
            raise InputError(
                f"{source.name} and {sources[0].name} differ in their samples, or in their order. Convert them "
                f"separately."
            )
    has_calls, has_dosages = all(source.has_calls for source in sources), any(source.has_dosages for source in sources)
    arrays = _Appender(writer, 2 * chunk_length(len(samples)))
    contigs: dict[str, int] = {}
    digest = hashlib.sha256("\0".join(samples).encode())
    for chunk in (chunk for source in sources for chunk in source.chunks()):
        if keep is not None:
            rows = keep(chunk.variants)
            chunk = Chunk(
                chunk.variants.take(rows),
                *(part if part is None else part[rows] for part in (chunk.calls, chunk.dosages)),
            )
        variants, count = chunk.variants, len(chunk.variants.id)
        columns: dict[str, Any] = {
            "variant_contig": np.array(
                [contigs.setdefault(name, len(contigs)) for name in variants.chromosome], np.int32
            ),
            "variant_position": variants.position.astype(np.int64),
            "variant_id": variants.id,
            "variant_allele": np.column_stack([variants.other, np.where(variants.effect == ".", "", variants.effect)]),
            "variant_quality": np.full(count, _MISSING_FLOAT).view(np.float32),
            "variant_filter": np.zeros((count, 1), bool),
        }
        if has_calls:
            columns |= {"call_genotype": chunk.calls, PACKED: chunk.block("GT", 2).values}
        if has_dosages:
            as_stored = chunk.dosages if has_calls or chunk.calls is None else None
            dosages = (chunk.block(None, 2).dosages(len(samples)) if as_stored is None else as_stored).astype(
                np.float32
            )
            dosages.view(np.uint32)[np.isnan(dosages)] = _MISSING_FLOAT
            columns["call_DS"] = dosages
        digest.update("\0".join(np.concatenate(variants[2:])).encode())
        digest.update(b"".join(columns[name].tobytes() for name in (PACKED, "call_DS") if name in columns))
        arrays.add(columns)
    if not arrays.finish():
        return 0
    writer.put("sample_id", ("samples",), samples)
    writer.put("contig_id", ("contigs",), np.array(list(contigs), object))
    writer.put("filter_id", ("filters",), np.array(["PASS"], object))
    writer.put("filter_description", ("filters",), np.array(["All filters passed"], object))
    writer.root.attrs.update(
        vcf_zarr_version="0.4",
        source=f"fastscan {__version__}",
        fastscan_format="genotypes",
        format_version=FORMAT_VERSION,
        digest=digest.hexdigest(),
    )
    log.info(f"{arrays.length:,} variants by {len(samples):,} samples.")
    return arrays.length


_MISSING_FLOAT = np.uint32(0x7F800001)
#: Dimensions after `variants`, and a fill value that cannot pass for data.
_LAYOUT: dict[str, tuple[tuple[str, ...], Any]] = {
    "variant_allele": (("alleles",), None),
    "variant_filter": (("filters",), None),
    "call_genotype": (("samples", "ploidy"), MISSING_ALLELE),
    "call_DS": (("samples",), np.nan),
    PACKED: (("sample_quads",), MISSING_BYTE),
}


class _Appender:
    """Grows arrays along the variants, a whole chunk at a time."""

    def __init__(self, writer: Writer, step: int) -> None:
        self._writer, self._step = writer, step
        self._arrays: dict[str, Any] = {}
        self._waiting: dict[str, np.ndarray] = {}
        self.length = 0

    def add(self, columns: dict[str, Any]) -> None:
        self._waiting = {
            name: np.concatenate([self._waiting.get(name, values[:0]), values]) for name, values in columns.items()
        }
        while len(self._waiting["variant_id"]) >= self._step:
            self._write(self._step)

    def finish(self) -> int:
        if left := len(self._waiting.get("variant_id", ())):
            self._write(left)
        return self.length

    def _write(self, count: int) -> None:
        for name, values in self._waiting.items():
            if name not in self._arrays:
                dimensions, fill = _LAYOUT.get(name, ((), None))
                dtype = str if values.dtype == object else values.dtype
                self._arrays[name] = self._writer.create(
                    name,
                    ("variants", *dimensions),
                    (0, *values.shape[1:]),
                    dtype,
                    count,
                    fill,
                    compressed=name != PACKED,
                )
            self._arrays[name].resize((self.length + count, *values.shape[1:]))
            self._arrays[name][self.length :] = values[:count]
            self._waiting[name] = values[count:]
        self.length += count
