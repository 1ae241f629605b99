"""From files to complete 0/1 calls, and each patient's stratum."""

from dataclasses import dataclass

import numpy as np

from fastscan.engine.run import Run
from fastscan.errors import InputError, examples
from fastscan.exclusivity.options import ScanOptions, TestOptions
from fastscan.io import tcga
from fastscan.io.alterations import Alterations, read_alterations
from fastscan.io.cbioportal import read_sample_table
from fastscan.io.covariates import read_categories
from fastscan.io.samples import join_table, possible_ids
from fastscan.io.tables import chosen_names, positions_of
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
        table, known = None, set()
        if options.strata:
            table = read_sample_table(options.sequenced if options.clinical is None else options.clinical, options)
            column = table.require(options.strata, "--strata")
            known = possible_ids(table, options.id)
        alterations = read_alterations(options, known, run.ledger)
        labels = np.zeros(len(alterations.samples))
        if table is not None:
            columns, table = join_table(alterations.samples, alterations.name, table, options.id, run.ledger)
            groups = read_categories(table, column)
            rows = run.ledger.keep(alterations.samples[columns], {f"missing {column}": groups.missing})
            alterations, labels = alterations.with_samples(columns[rows]), groups.values[rows]
    with run.timed("prepare"):
        if isinstance(options, TestOptions):
            alterations = alterations.with_genes(
                np.sort(positions_of(options.genes, list(alterations.genes), "gene", alterations.name))
            )
        else:
            positions_of([options.gene] if options.gene else [], list(alterations.genes), "gene", alterations.name)
            chosen = chosen_names(alterations.genes, options.genes, options) | (alterations.genes == options.gene)
            alterations = _common_genes(
                alterations.with_genes(chosen).without_gappy_genes(options.max_missing), options
            )
        complete = run.ledger.keep(alterations.samples, {"a missing call": alterations.incomplete_samples()})
        if len(complete) < len(alterations.samples):
            alterations, labels = alterations.with_samples(complete), labels[complete]
            if isinstance(options, ScanOptions):
                alterations = _common_genes(alterations, options)
        if repeats := len(complete) - len(set(map(tcga.patient_of, alterations.samples))):
            log.warning(
                f"{repeats:,} samples are further tumours of a patient, and count as patients. With --clinical only "
                f"one is kept."
            )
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
