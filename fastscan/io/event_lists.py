"""Alterations listed one a row or one patient a row: MAF and its kin, long copy number, and CoMEt's .m2."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fastscan.errors import InputError, examples
from fastscan.io import tcga
from fastscan.io.files import name_of
from fastscan.io.lines import read_lines
from fastscan.io.matrix import Matrix, checked_features, checked_samples
from fastscan.io.options import FileOptions
from fastscan.io.rows import Rows
from fastscan.io.tables import find_column
from fastscan.io.values import NumberReader, folded
from fastscan.messages import log

_GENE = ("Hugo_Symbol", "gene", "gene_symbol", "symbol", "gene_name")
_SAMPLE = ("Tumor_Sample_Barcode", "sample", "sample_id", "patient", "patient_id", "case_id")
_CLASS = ("Variant_Classification", "effect", "mutation_type", "consequence", "variant_class", "ExonicFunc.refGene")
_STATUS = ("Mutation_Status",)
_NOT_SOMATIC = ("germline", "loh", "wildtype")
_SILENT = frozenset(
    folded(name)
    for name in (
        "Silent Intron IGR RNA lincRNA 3'UTR 5'UTR 3'Flank 5'Flank Splice_Region Targeted_Region synonymous "
        "synonymous_SNV synonymous_variant intronic intron_variant intergenic intergenic_variant upstream downstream "
        "upstream_gene_variant downstream_gene_variant UTR3 UTR5 3_prime_UTR_variant 5_prime_UTR_variant ncRNA_exonic "
        "ncRNA_intronic non_coding_transcript_exon_variant splice_region_variant stop_retained_variant"
    ).split()
)


def is_event_list(header: Sequence[str]) -> bool:
    return bool(find_column(header, *_GENE) and find_column(header, *_SAMPLE))


def read_event_list(rows: Rows, options: FileOptions, sequenced: Sequence[str] | None) -> Matrix:
    """A mutation list as 0/1 calls or, given a column `Value`, long copy number as its values."""
    columns = [find_column(rows.header, *names) for names in (_GENE, _SAMPLE, _CLASS, ("Value",), _STATUS)]
    gene, sample, kind, value, status = (None if name is None else rows.header.index(name) for name in columns)
    assert gene is not None and sample is not None
    events, numbers = _Events(), NumberReader(options.decimal)
    classes: Counter[str] = Counter()
    statuses: Counter[str] = Counter()
    silent: dict[str, bool] = {}
    for line, cells in rows:
        if not cells[sample].strip():
            raise InputError(f"{rows.name}, line {line}, column {columns[1]}: the sample is missing. Fill it in.")
        label = "" if kind is None else cells[kind].strip()
        classes[label] += 1
        if label not in silent:
            silent[label] = all(
                folded(part) in _SILENT for part in label.replace("&", ",").replace(";", ",").split(",")
            )
        try:
            amount = 1.0 if value is None else numbers[cells[value]]
        except KeyError:
            raise InputError(
                f"{rows.name}, line {line}, column {columns[3]}: {cells[value or 0]!r} is not a number. Write NA."
            ) from None
        events.add(cells[sample].strip(), [] if silent[label] else [cells[gene].strip()], amount)
        if status is not None and not silent[label]:
            statuses[cells[status].strip()] += 1
    numbers.check(rows.name)
    if odd := [f"{label} ({n:,})" for label, n in statuses.items() if folded(label) in _NOT_SOMATIC]:
        log.warning(
            f"{rows.name}: rows whose {columns[4]} is {examples(odd)} count as mutations. Remove them to count "
            "somatic ones only."
        )
    if events.conflicts:
        log.warning(
            f"{rows.name}: {len(events.conflicts):,} rows repeat a gene and sample with another value, and the last "
            f"counts: {examples(events.conflicts)}."
        )
    if kind is None and value is None:
        log.info(f"{rows.name} has no column of variant classes, so every row counts, silent or not.")
    if kind is not None:
        for verb, chosen in (("counted", False), ("left out as silent or non-coding", True)):
            if listed := [
                f"{label or 'no class'} ({n:,})" for label, n in classes.most_common() if silent[label] == chosen
            ]:
                log.info(f"{rows.name}: {verb}: {examples(listed, 20)}.")
    for comment in rows.comments:
        if comment.startswith("#sequenced_samples:") and sequenced is None:
            sequenced = comment.partition(":")[2].split()
    events.add_sequenced(sequenced, rows.name)
    if value is not None and (gaps := events.gaps()):
        log.warning(f"{rows.name}: {gaps:,} pairs of gene and sample have no row, and count as 0 (not as NA).")
    return events.matrix(rows.name, "mutation list" if value is None else "long copy number", listed=value is None)


def read_m2(source: Any, options: FileOptions) -> Matrix:
    events, patients = _Events(), []
    for _, line in read_lines(source, options.encoding):
        if line.strip() and not line.startswith("#"):
            patient, *genes = (cell.strip() for cell in line.split("\t"))
            patients.append(patient)
            events.add(patient, filter(None, genes), 1.0)
    checked_samples(patients, name_of(source))
    return events.matrix(name_of(source), "CoMEt .m2", listed=True)


class _Events:
    def __init__(self) -> None:
        self._samples: dict[str, int] = {}
        self._genes: dict[str, dict[int, float]] = {}
        self.conflicts: list[str] = []

    def add(self, sample: str, genes: Iterable[str], amount: float) -> None:
        column = self._samples.setdefault(sample, len(self._samples))
        for gene in genes:
            row = self._genes.setdefault(gene, {})
            if (earlier := row.get(column, amount)) != amount and not (math.isnan(earlier) and math.isnan(amount)):
                self.conflicts.append(f"{gene} in {sample}")
            row[column] = amount

    def gaps(self) -> int:
        return len(self._genes) * len(self._samples) - sum(map(len, self._genes.values()))

    def add_sequenced(self, sequenced: Sequence[str] | None, source: str) -> None:
        """Samples without a row have no alteration, if they are known to have been assayed."""
        if sequenced is None:
            log.warning(
                f"{source} names {len(self._samples):,} samples. Any that was sequenced but has no row is left out, "
                "as not measured. List all sequenced samples with --sequenced."
            )
            return
        named = {tcga.patient_of(name) for name in self._samples}
        added = [name for name in sequenced if tcga.patient_of(name) not in named]
        if unlisted := named - set(map(tcga.patient_of, sequenced)):
            log.warning(
                f"{source}: {len(unlisted):,} samples have rows but are not listed as sequenced, and are kept: "
                f"{examples(sorted(unlisted))}."
            )
        for name in added:
            self.add(name, (), 0)
        log.info(f"{source}: {len(added):,} sequenced samples have no row, and count as unaltered.")

    def matrix(self, name: str, format: str, *, listed: bool) -> Matrix:
        """Genes are in order of name, so that the order of the rows changes nothing."""
        genes = sorted(self._genes)
        rows = [self._genes[gene] for gene in genes]
        amounts = np.fromiter((amount for row in rows for amount in row.values()), np.float32)
        columns = np.fromiter((column for row in rows for column in row), np.int32)
        values = sparse.csr_array((amounts, columns, np.cumsum([0, *map(len, rows)])), (len(genes), len(self._samples)))
        return Matrix(
            name,
            format,
            np.array(checked_features(genes, name), object),
            np.array(list(self._samples), object),
            lambda chosen: values[chosen].toarray(),
            listed=listed,
            small=bool((np.isin(amounts, np.arange(-127, 128)) | np.isnan(amounts)).all()),
        )
