"""Variants in other people: a score test on one degree of freedom, along the subtype effects that were found."""

import dataclasses

import numpy as np
import pandas as pd
from scipy import special

from fastscan.engine.assessment import Check
from fastscan.engine.replicate_command import replicate_command
from fastscan.engine.replication import TESTED, Retest, lost_covariates
from fastscan.engine.result import Result
from fastscan.engine.run import Run
from fastscan.errors import InputError, examples
from fastscan.io.contents.blocks import Block
from fastscan.io.contents.lookup import block_at
from fastscan.messages import log
from fastscan.numerics.bits import row_blocks
from fastscan.subtypes.alignment import TELLING
from fastscan.subtypes.designs import design_of
from fastscan.subtypes.inputs import Study, read_study
from fastscan.subtypes.matching import Matches, match
from fastscan.subtypes.options import ReplicateOptions, StudyOptions
from fastscan.subtypes.retrospective import Contrast
from fastscan.subtypes.statistics import LOW_COUNT, STATUSES, Tested
from fastscan.subtypes.tester import Tester, tester_of

_MODEL: dict[str, str | None] = {
    **dict.fromkeys(("status", "markers", "covariates", "categorical", "condition", "design", "haploid")),
    "min_subtype_cases": None,
    "status_coding": "status",
}
#: A smaller z is far from significant, and is not worth a fit.
_CALIBRATED_FROM = 1.5


def retest(options: StudyOptions, run: Run, first: Result) -> Retest:
    # Without controls, the first run found only differences between subtypes.
    study = read_study(options, run, cases_only=not first.record["controls"])
    # The direction spans the whole design, whichever test found the hit.
    study, found = dataclasses.replace(study, fixed=None), Retest.of_none(len(first.hits), TESTED)
    calibrated, (directions, sizes) = options.calibration == "retrospective", _directions(first, study, options)
    tester, matches = tester_of(study, options), match(study.genotypes, first.hits)
    faults = [matches.rows < 0, matches.signs == 0, ~(sizes > 0)]
    found.status[:] = np.select(faults, ["variant_absent", "alleles_differ", "no_direction"], TESTED)
    live = np.flatnonzero(found.status == TESTED)
    for hits in (live[own] for own in row_blocks(len(live), len(study.genotypes.samples))):
        wanted = matches.variants.take(matches.rows[hits])
        block = block_at(study.genotypes, wanted.site, wanted.alt)
        tested = tester.exact(block)
        for row, hit in enumerate(hits):
            if (status := tested.rows["status"][row]) > LOW_COUNT:
                found.status[hit] = STATUSES[status]
            elif _strand_is_unclear(
                matches, hit, first.hits["effect_allele_frequency"][hit], tested.rows["frequency"][row]
            ):
                found.status[hit] = "strand_unclear"
            else:
                numbers = _along(tester, block, tested, row, matches.signs[hit] * directions[hit])
                found.effect[hit], found.standard_error[hit], found.log_p[hit] = numbers
                found.status[hit] = "no_convergence" if np.isnan(numbers).any() else TESTED
    if turned := np.count_nonzero((matches.signs < 0) | matches.other_strand):
        log.info(f"{turned:,} variants have their alleles exchanged or on the other strand, and are turned.")
    if count := np.count_nonzero(matches.unlabelled):
        log.warning(f"One run names no alleles for {count:,} variants, so both are taken to count the same allele.")
    checks = list(lost_covariates(first, study.covariates))
    if run.ledger.holdout and options.kinship:
        checks.append(
            Check("relatives", False, "held-out people may be related to scanned ones, which favours replication")
        )
    method = (
        "Each variant had a score test on one degree of freedom, along the subtype effects that the first run found"
    )
    return found._replace(
        discovery_effect=sizes,
        effect_name="Log odds ratio of the most affected subtype",
        method=method + ", calibrated by the retrospective likelihood ratio" * calibrated + ".",
        checks=tuple(checks),
    )


def _along(tester: Tester, block: Block, tested: Tested, row: int, direction: np.ndarray) -> tuple[float, float, float]:
    """The effect as a multiple of `direction`, its standard error, and the one-sided log p."""
    u, information = tested.scores.u[[row]], direction @ tested.scores.v[row] @ direction
    score, calibrator = u[0] @ direction, tester.calibrator
    contrast, z = Contrast(np.zeros((0, len(direction))), direction[None]), score / np.sqrt(information)
    if calibrator.retrospective and z > _CALIBRATED_FROM:
        possible, prepared = calibrator.prepared(block, tested, np.array([row]))
        ratios = prepared.ratios(u, contrast) if possible[0] else None
        z = np.nan if ratios is None else np.sign(ratios.scores.u[0, 0]) * np.sqrt(ratios.statistic[0])
    elif calibrator.relatives is not None:
        z *= np.sqrt(calibrator.relatives.factors(u, contrast)[0])
    return score / information, information**-0.5, special.log_ndtr(-z)


def _strand_is_unclear(matches: Matches, hit: int, theirs: float, own: float) -> bool:
    """An A/T or C/G variant reads the same on both strands, so only its frequency can show a difference."""
    lean = theirs - 0.5, (own - 0.5) * matches.signs[hit]
    telling = min(map(abs, lean)) > TELLING
    ambiguous = matches.palindromic[hit] or matches.unlabelled[hit]
    return bool(ambiguous and (lean[0] * lean[1] < 0 if telling else matches.other_strand.any()))


def _directions(first: Result, study: Study, options: StudyOptions) -> tuple[np.ndarray, np.ndarray]:
    """Each hit's effects in this study's design, scaled so that the largest subtype's is 1; and that one's size."""
    names, hits = first.record["design"], first.hits
    betas = hits.reindex(columns=[f"beta_{name}" for name in names]).to_numpy(float, copy=True)
    rough = np.array(first.details.get("directions", []), float).reshape(-1, len(names))[: len(betas)]
    betas[: len(rough)] = np.where(np.isnan(betas[: len(rough)]), rough, betas[: len(rough)])
    effects = _first_design(first, study, options) @ betas.T
    case_only = study.null.outcomes.case_only
    effects -= effects.mean(axis=0) * case_only
    sizes = np.abs(effects).max(axis=0)
    columns = np.column_stack([study.design.matrix, np.ones((len(effects), int(case_only)))])
    with np.errstate(invalid="ignore"):
        directions = np.linalg.lstsq(columns, np.nan_to_num(effects / sizes))[0]
    return directions[: len(study.design.names)].T, sizes


def _first_design(first: Result, study: Study, options: StudyOptions) -> np.ndarray:
    """The first run's columns for this study's subtypes, with its markers' names and levels."""
    labels = [[part.rpartition("=") for part in label.split(",")] for label in first.record.get("subtypes", ())]
    subtypes, values = study.subtypes, study.subtypes.values.copy()
    markers = [name for name, _, _ in labels[0]] if labels else list(subtypes.markers)
    if len(markers) != len(subtypes.markers):
        raise InputError(f"The first run has the markers {', '.join(markers)}. Give as many --markers, in that order.")
    markers = list(subtypes.markers) if set(markers) == set(subtypes.markers) else markers
    if pairs := [f"{own} for {name}" for own, name in zip(subtypes.markers, markers, strict=True) if own != name]:
        log.warning(f"Markers are paired with the first run's by their order: {', '.join(pairs)}.")
    for place, name in enumerate(markers if labels else ()):
        theirs = np.unique([float(value) for label in labels for own, _, value in label if own == name])
        own, codes = np.unique(values[:, place], return_inverse=True)
        if len(own) == len(theirs) and (own != theirs).any():
            log.warning(
                f"The levels {examples(own)} of {subtypes.markers[place]} are taken as the first run's "
                f"{examples(theirs)}."
            )
            values[:, place] = theirs[codes]
    renamed = dataclasses.replace(subtypes, markers=markers, values=values)
    design = design_of(options.design, renamed, options.reading().text, case_only=False)
    if set(design.names).isdisjoint(first.record["design"]):
        raise InputError(
            f"--design has none of the first run's columns ({examples(first.record['design'])}). Give that one's."
        )
    columns = pd.DataFrame(design.matrix, columns=design.names).reindex(columns=first.record["design"])
    if lost := list(columns.columns[columns.isna().any()]):
        log.warning(f"These samples cannot show the first run's effects of {examples(lost)}, which are left out.")
    return np.asarray(columns.fillna(0))


replicate = replicate_command("subtypes", ReplicateOptions, retest, _MODEL)
