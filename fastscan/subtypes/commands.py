"""The public functions that read genotypes."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastscan.engine.entry import command
from fastscan.engine.result import Findings
from fastscan.engine.run import Run
from fastscan.errors import InputError
from fastscan.io.contents.genotypes import Genotypes, Variants
from fastscan.io.meaning.positions import chromosome_number
from fastscan.io.text import bgzf
from fastscan.messages import log
from fastscan.subtypes import summary, table
from fastscan.subtypes.calibration import limits_of
from fastscan.subtypes.follow_up import follow_up
from fastscan.subtypes.inputs import Study, read_study
from fastscan.subtypes.options import ScanOptions, StudyOptions, TestOptions
from fastscan.subtypes.statistics import LOW_COUNT, STATUSES, Limits, degrees_of_freedom, status_if_tested
from fastscan.subtypes.tester import Tester
from fastscan.subtypes.tiles import (
    CANDIDATE,
    REFIT_BELOW,
    ExactPass,
    Outputs,
    VariantScan,
    block_of,
    exact_rows,
    in_region,
    variants_of,
)

#: The screen's order is not quite the exact one, so this share more than --top, and a few, are done exactly.
_MARGIN, _FEW = 0.2, 20


@command("subtypes scan", ScanOptions)
def scan(options: ScanOptions, run: Run) -> Findings:
    """Test every variant for association with cancer subtypes."""
    region = options.region_bounds()
    study = read_study(options, run, region and functools.partial(in_region, region=region))
    with run.timed("prepare"):
        tester = _tester(study, options)
        outputs = Outputs(table=options.out is not None, scores=options.scores)
        main = VariantScan(
            tester,
            int(options.top * (1 + _MARGIN)) + _FEW,
            region,
            outputs,
            1 if options.refit == "all" else REFIT_BELOW,
        )
    (tally,) = run.scan(main)
    limit = 0.0 if options.max_p is None else -math.log(options.max_p)
    # The screen's log p is far closer to the exact one than this.
    candidates = tally.hits[tally.hits["score"] >= 0.5 * limit]
    exact = run.second_pass("exact pass", ExactPass(tester, candidates), "follow_up").hits
    with run.timed("follow_up"):
        variants = variants_of(study.genotypes, exact)
        lines = table.variant_lines(variants, exact["row"], main.df, main.mixed, table.EXACT_DIGITS)
        starts = 1 + np.cumsum(tally.counts["lines"]) - tally.counts["lines"]
        replaced = dict(zip((starts[exact["tile"]] + exact["line"]).tolist(), lines.split(b"\n"), strict=False))
        run.revise(table.VARIANTS_FILE, functools.partial(bgzf.with_lines_replaced, lines=replaced))
        record, details = summary.summarise(_recounted(tally.counts, exact["row"], tester.limits), main.df)
        kept = run.top(np.flatnonzero(exact["score"] > limit if options.max_p else exact["score"] >= 0))
        hits = exact[kept]
        details["manhattan"]["hit_places"] = main.places(hits["site"]).round(5)
        summary.warn_of_doubtful_hits(hits["row"], tester.limits, calibrated=tester.calibrator.retrospective)
        if main.mixed:
            record |= {
                "refitted_in_pass": tally.counts["refitted"],
                "refit_core_seconds": tally.counts["refit_seconds"],
            }
        return _findings(
            tester, variants.take(kept), hits["row"], hits[: options.details], record, details, comparators=False
        )


@command("subtypes test", TestOptions)
def test(options: TestOptions, run: Run) -> Findings:
    """Fit named variants in full: score and Wald tests, subtype odds ratios, and the paper's comparators."""
    if not options.variants:
        raise InputError("No variant is named. Give IDs, or places such as 10:123337335.")
    study = read_study(options, run, lambda variants: _matches(variants, options.variants).sum(axis=0) > 0)
    with run.timed("read"):
        wanted = _find(study.genotypes, options.variants)
    with run.timed("scan"):
        tester = _tester(study, options)
        block = block_of(study.genotypes, wanted)
        rows = exact_rows(tester, block)
        order = np.argsort(rows["p_value"], kind="stable")
    for name, status in zip(block.variants.id, rows["status"], strict=True):
        if status >= LOW_COUNT:
            log.warning(
                f"{name} has the status {STATUSES[status]}"
                + (
                    ", so its p-values may be too small."
                    if status == LOW_COUNT
                    else ", and is not tested. --min-mac and --max-missing set the limits."
                )
            )
    with run.timed("follow_up"):
        tests = np.count_nonzero(rows["status"] <= LOW_COUNT)
        record = {"tests": tests, "skipped": len(rows) - tests}
        return _findings(tester, block.variants.take(order), rows[order], wanted[order], record, {}, comparators=True)


def _tester(study: Study, options: StudyOptions) -> Tester:
    calibrated = options.calibration == "retrospective"
    limits = limits_of(options.min_mac, calibrated=calibrated)._replace(max_missing=options.max_missing)
    return Tester(study, limits, retrospective=calibrated)


def _findings(
    tester: Tester,
    variants: Variants,
    rows: np.ndarray,
    leading: np.ndarray,
    record: dict[str, Any],
    details: dict[str, Any],
    *,
    comparators: bool,
) -> Findings:
    study = tester.study
    df = degrees_of_freedom(len(study.design.names), study.fixed)
    columns, odds_ratios = follow_up(tester, block_of(study.genotypes, leading), rows, comparators=comparators)
    hits = table.hit_table(variants, rows, df, study.fixed is not None, columns)
    return Findings(hits, record | _described(tester), details, {"odds_ratios": odds_ratios})


def _described(tester: Tester) -> dict[str, Any]:
    study = tester.study
    cases = int(study.null.outcomes.possible.any(axis=1).sum())
    return {
        "cases": cases,
        "controls": len(study.columns) - cases,
        "subtypes": dict(zip(study.subtypes.labels(), study.subtypes.counts, strict=True)),
        "design": study.design.names,
        "fixed": None if study.fixed is None else study.design.names[: study.fixed],
        "covariates": study.covariates,
        "null_log_likelihood": study.null.log_likelihood,
        "calibration": "retrospective" if tester.calibrator.retrospective else "none",
        "min_mac": tester.limits.min_mac,
        "related_pairs": None if study.relatives is None else len(study.relatives.kinship),
    }


def _recounted(counts: dict[str, Any], rows: np.ndarray, limits: Limits) -> dict[str, Any]:
    """The counts, with the candidates whose exact test failed moved to their new status."""
    failed = rows[rows["status"] > LOW_COUNT]
    before = status_if_tested(failed, limits)
    change = np.bincount(failed["status"], minlength=len(STATUSES)) - np.bincount(before, minlength=len(STATUSES))
    return counts | {"statuses": counts["statuses"] + change}


def _matches(variants: Variants, names: Sequence[str]) -> np.ndarray:
    """bool[names, variants], by ID or by CHR:POS."""
    found = np.array([variants.id == name for name in names])
    several = [at for at, label in enumerate(variants.id) if ";" in label]
    for row, name in zip(found, names, strict=True):
        row[several] |= np.array([name in variants.id[at].split(";") for at in several], bool)
        chromosome, _, position = name.partition(":")
        for at in np.flatnonzero(variants.position == position):
            row[at] |= chromosome_number(variants.chromosome[at]) == chromosome_number(chromosome)
    return found


def _find(genotypes: Genotypes, names: Sequence[str]) -> np.ndarray:
    places, seen = [], np.zeros(len(names), bool)
    for start, stop in genotypes.runs():
        variants = genotypes.variants(start, stop)
        found = _matches(variants, names)
        seen |= found.any(axis=1)
        places += [(0, variants.site[at], variants.alt[at], 0, 0) for at in np.flatnonzero(found.any(axis=0))]
    if not seen.all():
        raise InputError(
            f"{genotypes.name} has no variant {names[int(seen.argmin())]!r}. Give its ID as the file has it, or "
            f"CHR:POS."
        )
    return np.array(places, CANDIDATE)
