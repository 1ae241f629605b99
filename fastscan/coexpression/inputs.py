"""From files to normal scores and complete two-class markers of the same samples."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastscan.coexpression.expression import Nuisance, adjusted_scores, judged_genes, usable_genes
from fastscan.coexpression.loci import filled, two_classes
from fastscan.coexpression.markers import Markers, read_markers
from fastscan.coexpression.options import CohortOptions, ScanOptions, TestOptions
from fastscan.engine.run import Run
from fastscan.errors import InputError, examples
from fastscan.io.cohorts.covariate_tables import covariate_sheets, read_covariates
from fastscan.io.cohorts.crosses import CrossInputs, read_cross
from fastscan.io.cohorts.roster import Roster, read_sample_table
from fastscan.io.meaning.covariates import Covariate, design_columns, standardised
from fastscan.io.meaning.read_counts import warn_of_raw_counts
from fastscan.io.text.names import chosen_names, positions_of
from fastscan.messages import log

MOST_SAMPLES = 50_000


class Coding(NamedTuple):
    """What the markers' calls stand for, so that another cohort's can be made to agree."""

    alleles: np.ndarray
    turned: np.ndarray
    by_allele: bool
    #: In a replication, the calls as they would be with every marker turned.
    mirrored: np.ndarray | None


@dataclass
class Inputs:
    genes: np.ndarray
    scores: np.ndarray
    markers: np.ndarray
    calls: np.ndarray
    samples: np.ndarray
    covariates: list[str]
    #: Both are None without a map.
    chromosomes: np.ndarray | None
    positions: np.ndarray | None
    coding: Coding


class _Samples(NamedTuple):
    in_genotypes: np.ndarray
    in_expression: np.ndarray
    covariates: list[Covariate]
    #: Whether a table shows that they are of both sexes.
    both_sexes: bool


def read_inputs(options: CohortOptions, run: Run, of_hits: np.ndarray | None = None) -> Inputs:
    """A replication keeps the genes `of_hits`."""
    run.ledger.unit = "samples"
    with run.timed("read"):
        cross = read_cross(options.genotypes, options.expression, options.reading(), options.codes)
        genotypes, expression = cross.genotypes, cross.expression
        mine, theirs, covariates, both_sexes = _shared_samples(cross, options, run)
        if len(mine) > MOST_SAMPLES:
            raise InputError(f"There are {len(mine):,} samples, and the limit is {MOST_SAMPLES:,}. Give fewer.")
        if of_hits is not None:
            if len(rows := np.flatnonzero(np.isin(expression.features, of_hits))) < 2:
                raise InputError(
                    f"{expression.name} lacks the hits' genes ({examples(of_hits, 3)}), and has names like "
                    f"{examples(expression.features[:3])}. Give it the first run's names."
                )
        elif isinstance(options, TestOptions):
            rows = np.sort(positions_of(options.module[:2], list(expression.features), "gene", expression.name))
            positions_of(options.module[2:], list(genotypes.features), "marker", genotypes.name)
        else:
            listed = options.genes if isinstance(options, ScanOptions) else None
            rows = np.flatnonzero(chosen_names(expression.features, listed, options.reading().text))
        genes, values = expression.features[rows], expression.take(rows)[:, theirs]
        warn_of_raw_counts(expression, theirs)
        markers = read_markers(cross, options, mine, both_sexes=both_sexes, alone=run.ledger.holdout is not None)
    with run.timed("prepare"):
        calls, ids = two_classes(markers.classes, options.collapse, genotypes.name), genotypes.samples[mine]
        blank = {"no genotypes": np.isnan(calls).all(axis=0), "no expression": np.isnan(values).all(axis=0)}
        used = run.ledger.keep(ids, blank | {f"missing {own.name}": own.missing for own in covariates})
        typed = _complete_enough(calls[:, used], markers.names, "markers", options)
        calls, markers = calls[typed][:, used], markers.take(typed)
        names, _, chromosomes, positions, mapped, alleles, turned = markers
        if gaps := np.isnan(calls).sum():
            log.info(
                f"{gaps:,} missing calls take the value of the nearest typed marker"
                + ("." if mapped else ", in input order.")
            )
        calls = filled(calls, chromosomes, positions)
        complete = run.ledger.keep(ids[used], {"a chromosome without any call": np.isnan(calls).any(axis=0)})
        calls, used = calls[:, complete].astype(np.uint8, order="C"), used[complete]
        _warn_of_fixed_chromosomes(calls, chromosomes)
        mirrored = None if of_hits is None else _mirrored(calls, markers, used, options.collapse)
        measured = _complete_enough(values[:, used], genes, "genes", options)
        genes, values = genes[measured], values[measured][:, used]
        if gaps := np.isnan(values).sum():
            log.info(f"{gaps:,} missing expression values get the normal score 0.")
        usable = usable_genes(genes, values, options.max_ties)
        adjusted, columns = standardised(design_columns(covariates, used), np.zeros(len(used), np.int64))
        # The factors and the scale are those of all genes, so that a gene's scores do not depend on --genes.
        everything, count = values, len(expression.features)
        if options.factors or adjusted:
            everything = expression.take(np.arange(count) if options.factors else judged_genes(count))[:, theirs[used]]
        genes, scores = genes[usable], adjusted_scores(values[usable], Nuisance(columns, options.factors, everything))
        if not (varying := scores.any(axis=1)).all():
            log.warning(f"Dropped {examples(genes[~varying])}, which the covariates explain wholly.")
        if varying.sum() < 2:
            raise InputError(
                f"{expression.name}: a module needs two genes that vary, and only {varying.sum()} is left. Choose "
                f"other genes, or check --max-missing and --max-ties."
            )
    places = (chromosomes, positions) if mapped else (None, None)
    coding = Coding(alleles, turned, cross.by_allele, mirrored)
    return Inputs(genes[varying], scores[varying], names, calls, ids[used], adjusted, places[0], places[1], coding)


def _mirrored(calls: np.ndarray, markers: Markers, used: np.ndarray, collapse: str | None) -> np.ndarray:
    """With the parents exchanged, heterozygotes join the other homozygote."""
    if collapse is None:
        return 1 - calls
    others = two_classes(
        markers.classes[:, used], "dominant" if collapse == "recessive" else "recessive", "The genotypes"
    )
    others = filled(others, markers.chromosomes, markers.positions)
    return (1 - np.where(np.isnan(others), calls, others)).astype(np.uint8)


def _shared_samples(cross: CrossInputs, options: CohortOptions, run: Run) -> _Samples:
    text, own = options.reading().text, cross.table() if cross.table else None
    table = own if options.samples is None else read_sample_table(options.samples, text)
    wanted = options.samples is not None or options.where or options.covariates
    sheets, homes = covariate_sheets(table if wanted else None, (), options.adjusting(), options.id, text)
    roster = Roster(run.ledger, options.selection()._replace(table_option="--samples"), text, sheets)
    roster.meet({*cross.genotypes.samples, *cross.expression.samples})
    mine, theirs = roster.shared(*((own.name, own.samples) for own in (cross.genotypes, cross.expression)))
    ids = cross.genotypes.samples[mine]
    rows, tables = roster.rows(ids, cross.genotypes.name)
    order = np.argsort(rows)
    is_parent = np.isin(ids[rows[order]], options.parents)
    run.ledger.drop(ids[rows[order[is_parent]]], "a parent")
    order = order[~is_parent][roster.split(ids[rows[order[~is_parent]]])]
    kept, tables = rows[order], [table.take(order) for table in tables]
    described = tables if own is None or (wanted and table is own) else [*tables, own]
    sexes = [set(own.text(name)[~own.missing(name)]) for own in described if (name := own.find("sex", "gender"))]
    covariates = read_covariates(tables, homes, options.adjusting())
    return _Samples(mine[kept], theirs[kept], covariates, any(len(found) > 1 for found in sexes))


def _warn_of_fixed_chromosomes(calls: np.ndarray, chromosomes: np.ndarray) -> None:
    varying = set(chromosomes[calls.any(axis=1) & ~calls.all(axis=1)])
    if varying and (fixed := [name for name in dict.fromkeys(chromosomes) if name not in varying]):
        log.warning(
            f"Nothing on chromosome {examples(fixed)} can be tested, as all samples are in one class there. With "
            "heterozygotes, try the other --collapse."
        )


def _complete_enough(values: np.ndarray, names: np.ndarray, what: str, options: CohortOptions) -> np.ndarray:
    kept = np.isnan(values).mean(axis=1) <= options.max_missing
    if not kept.any():
        raise InputError(
            f"All {what} are missing in more than {options.max_missing:.0%} of samples. Raise --max-missing."
        )
    if not kept.all():
        (log.warning if kept.mean() < 0.9 else log.info)(
            f"Dropped {(~kept).sum():,} {what} that are missing in more than {options.max_missing:.0%} of samples "
            f"(--max-missing): {examples(names[~kept])}."
        )
    return kept
