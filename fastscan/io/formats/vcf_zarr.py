"""VCF Zarr, and the same arrays in HDF5, whoever wrote them."""

from collections.abc import Iterator

import numpy as np

from fastscan.io.contents.blocks import Block, Chunk, split_calls
from fastscan.io.contents.genotypes import InContainer, chunk_length, sample_ids
from fastscan.io.contents.variants import QUALITY_KEYS, SPLIT, Variants
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.settings import Counting
from fastscan.io.text.containers import Container, require_version
from fastscan.io.text.files import absolute

FORMAT_VERSION = 1
#: Our stores repeat the calls as the rows of a .bed file, which are an eighth as much to decompress.
PACKED = "packed_calls"
#: Our stores keep each variant's FILTER as text, as its values are not known beforehand.
FILTER_TEXT = "filter_text"
_LABELS = ("variant_contig", "variant_position", "variant_allele")


class VcfZarr(InContainer):
    def __init__(self, file: str, store: Container) -> None:
        self.name = self.file = file
        self.container = store
        self.format = f"VCF Zarr {store.attributes.get('vcf_zarr_version', '')} in {store.format}"
        if ours := store.attributes.get("fastscan_format") == "genotypes":
            require_version(store, FORMAT_VERSION)
        for name in ("sample_id", "contig_id"):
            store.report_absent_chunks(name)
        self.samples = sample_ids(list(store.strings("sample_id")), None, file)
        self._contigs, self._has_ids = store.strings("contig_id"), "variant_id" in store
        self._dosages = next((name for name in ("call_DS", "call_dosage") if name in store), None)
        self.has_calls, self.has_dosages = "call_genotype" in store or not self._dosages, bool(self._dosages)
        self._ours = ours
        self._quality = next((name for key in QUALITY_KEYS if (name := f"variant_{key}") in store), None)
        named = not ours and "variant_filter" in store and "filter_id" in store
        self._filters, self._has_filter_text = store.strings("filter_id") if named else None, FILTER_TEXT in store

    def count_as(self, counting: Counting) -> None:
        store, self.counting = self.container, counting
        self._field = "GT" if self.has_calls and (counting.field == "GT" or not self._dosages) else "DS"
        self._haploid = counting.haploid
        self._packed = self._ours and self._field == "GT" and self._haploid == 2
        values = PACKED if self._packed else "call_genotype" if self._field == "GT" else str(self._dosages)
        self.extent, chunks = store.array(values).shape[0], store.array(values).chunks
        self.step = min(chunks[0], 8 * chunk_length(len(self.samples))) if chunks else 1
        # Beside dosages the calls are read too, and `chunks` reads both whatever the field.
        for name in dict.fromkeys((values, "call_genotype", self._dosages or values, "variant_id", *_LABELS)):
            if name in store:
                store.report_absent_chunks(name)
        for name in (FILTER_TEXT, "variant_R2") if self._has_filter_text else ():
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
        labels = contigs[rows], positions[rows], ids[rows], alleles[rows, 0], alleles[rows, alts + 1]
        variants = Variants.biallelic(0, *labels)._replace(site=start + rows, alt=alts + 1)
        if self._has_filter_text:
            variants.filter[:] = store.strings(FILTER_TEXT, sites)[rows]
        elif self._filters is not None:
            flags, own = np.unique(store.read("variant_filter", sites).astype(bool), axis=0, return_inverse=True)
            variants.filter[:] = np.array([";".join(self._filters[row]) or "." for row in flags], object)[own[rows]]
        if self._quality and (scores := store.read(self._quality, sites)).dtype.kind == "f":
            with np.errstate(invalid="ignore"):
                variants.quality[:] = (
                    np.fmin.reduce(scores.reshape(len(scores), -1), axis=1)[rows].astype(float).round(6)
                )
        return variants.marked(SPLIT * (present.sum(axis=1) > 1)[rows])

    def stored_blocks(self, start: int, stop: int) -> Iterator[Block]:
        if self._packed:
            yield Block(self.variants(start, stop), self.container.read(PACKED, slice(start, stop)))
        else:
            yield self._chunk(start, stop, dosages=self._field == "DS").block(self._field, self._haploid, self.name)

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


def describe(look: Look) -> Description | None:
    if look.container is None or look.dataset is not None or "sample_id" not in look.container:
        return None
    return Description(look, f"VCF Zarr in {look.container.format}", "certain", "it has the array sample_id")


def read(found: Description) -> VcfZarr:
    assert found.look.container is not None
    return VcfZarr(absolute(found.look.source), found.look.container)


FORMAT = Format("genotypes", describe, read)
