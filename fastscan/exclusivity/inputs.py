"""From files to complete 0/1 calls, and each patient's stratum."""

from dataclasses import dataclass

import numpy as np

from fastscan.engine.run import Run
from fastscan.errors import InputError, examples
from fastscan.exclusivity.options import ScanOptions, TestOptions
from fastscan.io.cohorts.alterations import read_alterations
from fastscan.io.cohorts.roster import Roster, read_sample_table
from fastscan.io.cohorts.sheets import Sheet
from fastscan.io.contents.alterations import Alterations
from fastscan.io.meaning.covariates import crossed, read_categories
from fastscan.io.text.names import chosen_names, positions_of
from fastscan.messages import log
from fastscan.numerics import bits

MOST_STRATA = 1000


@dataclass
class Cohort:
    genes: np.ndarray
    patients: np.ndarray
    altered: np.ndarray  # int64[genes, words]
    strata: np.ndarray  # by patient, from 0
    counts: np.ndarray  # int64[genes, strata]

    def calls(self, genes: np.ndarray) -> np.ndarray:
        return bits.unpack(self.altered[genes], len(self.patients))


def read_cohort(options: ScanOptions | TestOptions, run: Run) -> Cohort:
    with run.timed("read"):
        alterations, labels = _stratified_calls(options, run)
    with run.timed("prepare"):
        if isinstance(options, TestOptions):
            alterations = alterations.with_genes(
                np.sort(positions_of(options.genes, list(alterations.genes), "gene", alterations.name))
            )
        else:
            positions_of([options.gene] if options.gene else [], list(alterations.genes), "gene", alterations.name)
            chosen = chosen_names(alterations.genes, options.genes, options.reading().text) | (
                alterations.genes == options.gene
            )
            alterations = _common_genes(
                alterations.with_genes(chosen).without_gappy_genes(options.max_missing), options
            )
        complete = run.ledger.keep(alterations.samples, {"a missing call": alterations.incomplete_samples()})
        if len(complete) < len(alterations.samples):
            alterations, labels = alterations.with_samples(complete), labels[complete]
            if isinstance(options, ScanOptions):
                alterations = _common_genes(alterations, options)
        strata = np.unique(labels, return_inverse=True)[1]
        if strata.max() >= MOST_STRATA:
            raise InputError(
                f"--strata makes {strata.max() + 1:,} groups, and the limit is {MOST_STRATA:,}. Give a coarser column."
            )
        counts = np.column_stack(
            [bits.count(alterations.altered & bits.pack(strata == stratum)) for stratum in range(strata.max() + 1)]
        )
        log.info(
            f"{len(counts):,} genes in {len(strata):,} patients"
            + (f", within {counts.shape[1]} strata." if options.strata else ".")
        )
    return Cohort(alterations.genes, alterations.samples, alterations.altered, strata, counts)


def _stratified_calls(options: ScanOptions | TestOptions, run: Run) -> tuple[Alterations, np.ndarray]:
    reading, names = options.reading(), str(options.strata).split(",") if options.strata else []
    needs_table, sheets = bool(names or options.where), []
    if (source := options.sequenced if options.clinical is None and needs_table else options.clinical) is not None:
        table = read_sample_table(source, reading.text)
        sheets.append(Sheet(table, table.require_all(names, "--strata"), options.id))
    roster = Roster(run.ledger, options.selection()._replace(every_sample=options.every_sample), reading.text, sheets)
    alterations = read_alterations(
        options.alterations, reading, options.calling(), roster, names if needs_table else None
    )
    if names and not roster.sheets:
        raise InputError(f"--strata names a column, {options.strata}. Give the table that holds it as --clinical.")
    columns, tables = roster.rows(alterations.samples, alterations.name)
    groups = [read_categories(tables[0], column) for sheet in roster.sheets for column in sheet.used]
    rows = run.ledger.keep(alterations.samples[columns], {f"missing {own.name}": own.missing for own in groups})
    if repeats := len(rows) - len(set(map(roster.patients.of, alterations.samples[columns[rows]]))):
        log.warning(f"{repeats:,} samples are further ones of a patient, and count as patients under --every-sample.")
    labels = crossed(groups)[rows] if groups else np.zeros(len(rows))
    return alterations.with_samples(columns[rows]) if tables else alterations, labels


def _common_genes(alterations: Alterations, options: ScanOptions) -> Alterations:
    totals, genes = bits.count(alterations.altered), alterations.genes
    faults = {
        f"altered in fewer than {options.min_patients} patients (--min-patients)": totals < options.min_patients,
        "altered in every patient": totals == len(alterations.samples),
    }
    kept = ~np.any(list(faults.values()), axis=0)
    if options.most_altered is not None:
        ranks = np.argsort(np.lexsort([-totals, genes != options.gene, ~kept]))
        faults[f"not among the {options.most_altered:,} most altered"] = kept & (ranks >= options.most_altered)
    for reason, faulty in faults.items():
        if faulty.any():
            log.info(f"Dropped {faulty.sum():,} genes that are {reason}: {examples(genes[faulty], 3)}.")
        kept &= ~faulty
    if options.gene and options.gene not in genes[kept]:
        raise InputError(
            f"--gene {options.gene} is too rare, constant or too often missing. See --min-patients and --max-missing."
        )
    if kept.sum() < options.size:
        raise InputError(
            f"Only {kept.sum()} genes are left, and --size is {options.size}. Lower --min-patients, or check --genes."
        )
    return alterations.with_genes(kept)
