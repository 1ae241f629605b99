"""From files to normal scores and complete two-class markers of the same samples."""

from dataclasses import dataclass

import numpy as np

from fastscan.coexpression.loci import filled, two_classes
from fastscan.coexpression.marginal import normal_scores
from fastscan.coexpression.markers import read_markers
from fastscan.coexpression.options import ModuleOptions, ScanOptions, TestOptions
from fastscan.engine.run import Run
from fastscan.errors import InputError, examples
from fastscan.io.cohorts.crosses import CrossInputs, read_cross
from fastscan.io.cohorts.roster import Roster, read_sample_table
from fastscan.io.cohorts.sheets import Sheet
from fastscan.io.meaning.read_counts import warn_of_raw_counts
from fastscan.io.text.names import chosen_names, positions_of
from fastscan.messages import log

MOST_SAMPLES = 50_000


@dataclass
class Inputs:
    genes: np.ndarray
    scores: np.ndarray
    markers: np.ndarray
    calls: np.ndarray
    #: Both are None without a map.
    chromosomes: np.ndarray | None
    positions: np.ndarray | None


def read_inputs(options: ScanOptions | TestOptions, run: Run) -> Inputs:
    with run.timed("read"):
        cross = read_cross(options.genotypes, options.expression, options.reading(), options.codes)
        genotypes, expression = cross.genotypes, cross.expression
        mine, theirs, both_sexes = _shared_samples(cross, options, run)
        if len(mine) > MOST_SAMPLES:
            raise InputError(f"There are {len(mine):,} samples, and the limit is {MOST_SAMPLES:,}. Give fewer.")
        if isinstance(options, TestOptions):
            rows = np.sort(positions_of(options.module[:2], list(expression.features), "gene", expression.name))
            positions_of(options.module[2:], list(genotypes.features), "marker", genotypes.name)
        else:
            rows = np.flatnonzero(chosen_names(expression.features, options.genes, options.reading().text))
        genes, values = expression.features[rows], expression.take(rows)[:, theirs]
        warn_of_raw_counts(expression, theirs)
        markers = read_markers(cross, options, mine, both_sexes=both_sexes)
    with run.timed("prepare"):
        calls = two_classes(markers.classes, options.collapse, genotypes.name)
        blank = {"no genotypes": np.isnan(calls).all(axis=0), "no expression": np.isnan(values).all(axis=0)}
        samples = run.ledger.keep(genotypes.samples[mine], blank)
        calls, values = calls[:, samples], values[:, samples]
        typed = _complete_enough(calls, markers.names, "markers", options)
        names, _, chromosomes, positions, mapped = markers.take(typed)
        if gaps := np.isnan(calls[typed]).sum():
            log.info(
                f"{gaps:,} missing calls take the value of the nearest typed marker"
                + ("." if mapped else ", in input order.")
            )
        calls = filled(calls[typed], chromosomes, positions)
        complete = run.ledger.keep(
            np.array(run.ledger.used, object), {"a chromosome without any call": np.isnan(calls).any(axis=0)}
        )
        calls, values = calls[:, complete].astype(np.uint8, order="C"), values[:, complete]
        measured = _complete_enough(values, genes, "genes", options)
        genes, scores = genes[measured], normal_scores(values[measured])
        if gaps := np.isnan(values[measured]).sum():
            log.info(f"{gaps:,} missing expression values get the normal score 0.")
        varying = scores.any(axis=1)
        if not varying.all():
            log.info(f"Dropped {(~varying).sum():,} constant genes: {examples(genes[~varying])}.")
        if varying.sum() < 2:
            raise InputError(
                f"{expression.name}: a module needs two genes that vary, and only {varying.sum()} is left. Check "
                f"--genes and --max-missing."
            )
    return Inputs(
        genes[varying], scores[varying], names, calls, *((chromosomes, positions) if mapped else (None, None))
    )


def _shared_samples(cross: CrossInputs, options: ModuleOptions, run: Run) -> tuple[np.ndarray, np.ndarray, bool]:
    """Their columns in the genotypes and in the expression, and whether they are known to be of both sexes."""
    text, table = options.reading().text, None
    if options.samples is not None:
        table = read_sample_table(options.samples, text)
    elif options.where and cross.files and cross.files.table:
        table = cross.files.table()
    sheets = [] if table is None else [Sheet(table, (), options.id)]
    roster = Roster(run.ledger, options.selection()._replace(table_option="--samples"), text, sheets)
    roster.meet({*cross.genotypes.samples, *cross.expression.samples})
    mine, theirs = roster.shared(*((own.name, own.samples) for own in (cross.genotypes, cross.expression)))
    rows, tables = roster.rows(cross.genotypes.samples[mine], cross.genotypes.name)
    kept = np.sort(rows)
    is_parent = np.isin(cross.genotypes.samples[mine[kept]], options.parents)
    run.ledger.drop(cross.genotypes.samples[mine[kept[is_parent]]], "a parent")
    tables = tables or ([cross.files.table()] if cross.files and cross.files.table else [])
    sexes = [set(own.text(column)[~own.missing(column)]) for own in tables if (column := own.find("sex", "gender"))]
    return mine[kept[~is_parent]], theirs[kept[~is_parent]], any(len(own) > 1 for own in sexes)


def _complete_enough(values: np.ndarray, names: np.ndarray, what: str, options: ModuleOptions) -> np.ndarray:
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
