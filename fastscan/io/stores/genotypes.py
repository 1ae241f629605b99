"""Writes genotypes as VCF Zarr, or as the same arrays in HDF5 (docs/formats.md)."""

import hashlib
from typing import Any

import numpy as np

from fastscan._version import __version__
from fastscan.errors import InputError
from fastscan.io.contents.blocks import MISSING_BYTE
from fastscan.io.contents.call_kernels import MISSING_ALLELE
from fastscan.io.contents.genotypes import Genotypes, chunk_length
from fastscan.io.formats.vcf_zarr import FILTER_TEXT, FORMAT_VERSION, PACKED
from fastscan.io.meaning.variant_marks import count_marks, report_marks
from fastscan.io.stores.writer import Writer
from fastscan.messages import log


def write_genotypes(sources: list[Genotypes], writer: Writer) -> int:
    """Write the sources' variants one after another. Returns their number."""
    samples = sources[0].samples
    for source in sources[1:]:
        if list(source.samples) != list(samples):
            raise InputError(
                f"{source.name} and {sources[0].name} differ in their samples, or in their order. Convert them "
                f"separately."
            )
    has_calls, has_dosages = all(source.has_calls for source in sources), any(source.has_dosages for source in sources)
    arrays = _Appender(writer, 2 * chunk_length(len(samples)))
    contigs, marks = dict[str, int](), np.zeros(8, np.int64)
    digest = hashlib.sha256("\0".join(samples).encode())
    for chunk in (chunk for source in sources for chunk in source.chunks()):
        marks = marks + count_marks(chunk.variants)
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
            FILTER_TEXT: variants.filter,
            "variant_R2": np.where(
                np.isnan(variants.quality), _MISSING_FLOAT, variants.quality.astype(np.float32).view(np.uint32)
            ).view(np.float32),
        }
        if has_calls:
            columns |= {"call_genotype": chunk.calls, PACKED: chunk.block("GT", 2).values}
        if has_dosages:
            as_stored = chunk.dosages if has_calls or chunk.calls is None else None
            if as_stored is None and has_calls:  # the calls stand in, with their ploidy
                as_stored = np.full((count, len(samples)), np.nan)
            dosages = (chunk.block(None, 2).dosages(len(samples)) if as_stored is None else as_stored).astype(
                np.float32
            )
            dosages.view(np.uint32)[np.isnan(dosages)] = _MISSING_FLOAT
            columns["call_DS"] = dosages
        digest.update("\0".join(np.concatenate([*variants.labels(), variants.filter])).encode())
        digest.update(
            b"".join(columns[name].tobytes() for name in (PACKED, "call_DS", "variant_R2") if name in columns)
        )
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
    report_marks(marks, sources[0].name)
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
