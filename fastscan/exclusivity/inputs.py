"""From files to complete 0/1 calls, and each patient's stratum."""

from dataclasses import dataclass, field

import numpy as np

from fastscan.engine.run import Run
from fastscan.errors import InputError, examples
from fastscan.exclusivity import burden
from fastscan.exclusivity.neighbours import merged, with_neighbours
from fastscan.exclusivity.options import CohortOptions, ScanOptions, TestOptions
from fastscan.io.cohorts.alterations import read_alterations
from fastscan.io.cohorts.roster import Roster, read_sample_table
from fastscan.io.cohorts.sheets import Sheet
from fastscan.io.contents.alterations import Alterations
from fastscan.io.meaning.covariates import crossed, read_categories
from fastscan.io.text.names import chosen_names, positions_of
from fastscan.messages import log
from fastscan.numerics import bits

MOST_STRATA, MOST_WITH_BURDEN = 1000, 5000


@dataclass
class Cohort:
    genes: np.ndarray
    patients: np.ndarray
    altered: np.ndarray  # int64[genes, words]
    strata: np.ndarray  # by patient, from 0: --strata crossed with the classes of burden
    counts: np.ndarray  # int64[genes, strata]
    #: By patient: `burden`, and `stratum` if --strata is given.
    traits: dict[str, np.ndarray] = field(default_factory=dict)
    #: By gene: `region`, `segment`, and `span` if regions were merged.
    annotations: dict[str, np.ndarray] = field(default_factory=dict)
    knows_neighbours: bool = False
    #: False if burden was asked for, but is too low or too coarse to do its job.
    sound_burden: bool = True

    def calls(self, genes: np.ndarray) -> np.ndarray:
        return bits.unpack(self.altered[genes], len(self.patients))


def read_cohort(options: CohortOptions, run: Run, of_hits: np.ndarray | None = None, *, co_occurring: bool) -> Cohort:
    """A replication keeps the genes `of_hits`."""
    with run.timed("read"):
        alterations, traits = _calls_and_traits(options, run)
    with run.timed("prepare"):
        if options.burden_column is not None:
            sound_burden = burden.check_column(traits["burden"], options.burden_column)
        else:
            traits["burden"] = burden.counted_burden(alterations, options.max_missing)
            sound_burden = not options.burden or burden.check_counted(
                traits["burden"], alterations, co_occurring=co_occurring
            )
        if of_hits is None and isinstance(options, ScanOptions | TestOptions):
            if run.ledger.holdout and isinstance(options, ScanOptions):
                alterations = alterations.without_unaltered_genes([options.gene or ""])
            alterations, knows_neighbours = with_neighbours(alterations, options)
            alterations = _chosen_genes(alterations, options, merge=knows_neighbours)
        else:
            alterations, knows_neighbours = (
                alterations.with_genes(np.isin(alterations.genes, np.asarray(of_hits))),
                False,
            )
            alterations = alterations.without_gappy_genes(options.max_missing)
        complete = run.ledger.keep(alterations.samples, {"a missing call": alterations.incomplete_samples()})
        if len(complete) < len(alterations.samples):
            alterations = alterations.with_samples(complete)
            traits = {name: values[complete] for name, values in traits.items()}
            if of_hits is None and isinstance(options, ScanOptions):
                alterations = _common_genes(alterations, options)
        strata = _strata(traits, options)
        counts = np.column_stack(
            [bits.count(alterations.altered & bits.pack(strata == stratum)) for stratum in range(strata.max() + 1)]
        )
        within = " and ".join([str(options.strata)] * bool(options.strata) + ["burden"] * options.within_burden())
        log.info(
            f"{len(counts):,} genes in {len(strata):,} patients"
            + (f", within {counts.shape[1]} strata of {within}." if within else ".")
        )
    return Cohort(
        alterations.genes,
        alterations.samples,
        alterations.altered,
        strata,
        counts,
        traits,
        alterations.annotations,
        knows_neighbours,
        sound_burden,
    )


def _calls_and_traits(options: CohortOptions, run: Run) -> tuple[Alterations, dict[str, np.ndarray]]:
    reading, names = options.reading(), str(options.strata).split(",") if options.strata else []
    wanted = [*names, *filter(None, [options.burden_column])]
    needs_table, sheets = bool(wanted or options.where), []
    if (source := options.sequenced if options.clinical is None and needs_table else options.clinical) is not None:
        table = read_sample_table(source, reading.text)
        used = [*table.require_all(names, "--strata"), *table.require_all(wanted[len(names) :], "--burden-column")]
        sheets.append(Sheet(table, used, options.id))
    roster = Roster(run.ledger, options.selection()._replace(every_sample=options.every_sample), reading.text, sheets)
    alterations = read_alterations(
        options.alterations, reading, options.calling(), roster, wanted if needs_table else None
    )
    if wanted and not roster.sheets:
        flag = "--strata" if names else "--burden-column"
        raise InputError(f"{flag} names a column, {wanted[0]}. Give the table that holds it as --clinical.")
    columns, tables = roster.rows(alterations.samples, alterations.name)
    used = [column for sheet in roster.sheets for column in sheet.used]
    given = [burden.read_burden(tables[0], used.pop())] if options.burden_column else []
    groups = [read_categories(tables[0], column) for column in used]
    part = roster.split(alterations.samples[columns], [own.values for own in groups])
    faults = {f"missing {own.name}": own.missing[part] for own in groups + given}
    rows = part[run.ledger.keep(alterations.samples[columns[part]], faults)]
    if repeats := len(rows) - len(set(map(roster.patients.of, alterations.samples[columns[rows]]))):
        log.warning(f"{repeats:,} samples are further ones of a patient, and count as patients under --every-sample.")
    traits = {"burden": given[0].values[rows]} if given else {}
    traits |= {"stratum": crossed(groups)[rows]} if groups else {}
    return alterations.with_samples(columns[rows]) if tables or run.ledger.holdout else alterations, traits


def _chosen_genes(alterations: Alterations, options: ScanOptions | TestOptions, *, merge: bool) -> Alterations:
    if isinstance(options, TestOptions):
        rows = positions_of(options.genes, list(alterations.genes), "gene", alterations.name)
        return alterations.with_genes(np.sort(rows))
    positions_of([options.gene] if options.gene else [], list(alterations.genes), "gene", alterations.name)
    chosen = chosen_names(alterations.genes, options.genes, options.reading().text) | (
        alterations.genes == options.gene
    )
    alterations = alterations.with_genes(chosen).without_gappy_genes(options.max_missing)
    if merge and len(alterations.genes):
        alterations = merged(alterations, options.gene)
    return _common_genes(alterations, options)


def _strata(traits: dict[str, np.ndarray], options: CohortOptions) -> np.ndarray:
    classes = burden.classes_of(traits["burden"]) * options.within_burden()
    groups = np.unique(traits["stratum"], return_inverse=True)[1] if options.strata else np.zeros_like(classes)
    strata = np.unique(groups * (classes.max() + 1) + classes, return_inverse=True)[1]
    for own, limit, how in ((groups, MOST_STRATA, ""), (strata, MOST_WITH_BURDEN, " with the classes of burden")):
        if own.max() >= limit:
            raise InputError(
                f"--strata makes {own.max() + 1:,} groups{how}, and the limit is {limit:,}. Give a coarser column."
            )
    return strata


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
            + (
                " Neighbours count as one gene, unless you give --no-regions."
                if "span" in alterations.annotations
                else ""
            )
        )
    return alterations.with_genes(kept)
