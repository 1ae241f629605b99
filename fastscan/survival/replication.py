"""Survival hits in other patients: the same genes and type, with the sign that was found."""

import numpy as np
from scipy import special

from fastscan.engine.assessment import Check
from fastscan.engine.replicate_command import replicate_command
from fastscan.engine.replication import TESTED, Retest
from fastscan.engine.result import Result
from fastscan.engine.run import Run
from fastscan.survival.inflation import WARN_ABOVE
from fastscan.survival.inputs import read_cohort
from fastscan.survival.model import EVERYONE, PAIRWISE
from fastscan.survival.options import TYPES, CohortOptions, ReplicateOptions
from fastscan.survival.within import moved_deaths, within_sums

_MODEL: dict[str, str | None] = {
    **dict.fromkeys(("time", "event", "entry", "reference", "strata", "adjust", "categorical", "burden")),
    **dict.fromkeys(("min_deaths", "call", "classes")),
    "event_coding": "event",
    "time_unit": "time",
    "origin": "time",
}


def retest(options: CohortOptions, run: Run, first: Result) -> Retest:
    hits, names = first.hits, first.hits.filter(regex=r"^gene_\d").to_numpy(object)
    cohort, found = read_cohort(options, run, (), np.unique(names)), hits["effect"].to_numpy(float)
    row_of = {name: row for row, name in enumerate(cohort.alterations.genes, 1)}
    rows = np.array([[row_of.get(name, -1) for name in own] for own in names])
    kinds = [PAIRWISE if kind == "pairwise" else TYPES.index(kind) for kind in hits["type"]]
    tests = np.column_stack([np.full((len(rows), 3 - rows.shape[1]), EVERYONE), np.maximum(rows, EVERYONE), kinds])
    sums, stratified = cohort.study.sums(tests), len(cohort.stratum_names) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        if stratified:
            moved, variance = within_sums(cohort.study, cohort.lives.strata, tests)
            effect, z = moved / variance, moved / np.sqrt(variance)
        else:
            effect, variance = sums.effect(), moved_deaths(sums)[1]
            z = np.sign(effect) * np.sqrt(sums.statistic())
        error = 1 / np.sqrt(variance)
    faults = [(rows < 0).any(axis=1), ~(np.abs(found) > 0), ~sums.testable(options.min_deaths) | np.isnan(z)]
    status = np.select(faults, ["gene_absent", "no_direction", "too_few_deaths"], TESTED).astype(object)
    test = "the test within strata, which lets each gene's own effect differ between them" if stratified else "SurvLRT"
    method = f"Each hit's genes and type were tested by {test}, with exposures from this model: {cohort.model}."
    log_p, remark = special.log_ndtr(-z * np.sign(found)), ", by the test within strata" * stratified
    remark += " (only where the third gene is intact, so this is no test of the switch)" * ("biomarker" in hits)
    fault = "the first run was inflated, and without --strata its confounded hits replicate too"
    checks = (Check("confounding", stratified, fault),) * ((first.record["inflation"] or 0) > WARN_ABOVE)
    return Retest(status, found, effect, error, log_p, "Interaction (log hazard ratio)", method, remark, checks)


replicate = replicate_command("survival", ReplicateOptions, retest, _MODEL)
