"""What the report's plots need: the oncoprints of the leading sets, and the pairs of their genes."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from fastscan.exclusivity.chances import coverage_workspace, strata_of
from fastscan.exclusivity.coverage import coverage_log_p
from fastscan.exclusivity.inputs import Cohort
from fastscan.exclusivity.overlap import overlap_log_p
from fastscan.exclusivity.table import Patterns
from fastscan.numerics import bits

#: An oncoprint's tracks have at most so many patients, evenly spaced.
_TRACK_POINTS = 1200
_MATRIX_GENES = 16


def plot_details(cohort: Cohort, leading: np.ndarray) -> dict[str, Any]:
    details: dict[str, Any] = {}
    strata = np.zeros(len(cohort.patients), int)
    if "stratum" in cohort.traits:
        details["stratum_names"], strata = np.unique(cohort.traits["stratum"], return_inverse=True)
        details["stratum_sizes"] = np.bincount(strata)
    details["leading"] = [_oncoprint(cohort.calls(genes), strata, cohort.traits["burden"]) for genes in leading]
    if len(leading):
        details["pairs"] = _pairs(cohort, pd.unique(leading.ravel())[:_MATRIX_GENES])
    return details


def _oncoprint(calls: np.ndarray, strata: np.ndarray, burden: np.ndarray) -> dict[str, Any]:
    """The tracks' `places` count patients in the order of the patterns, and within each by stratum and burden."""
    places = np.unique(np.linspace(0, len(strata) - 1, _TRACK_POINTS).round().astype(int))
    shown = np.lexsort([-burden, strata, *calls])[places]
    return Patterns.of(calls)._asdict() | {"places": places, "strata": strata[shown], "burden": burden[shown].round(2)}


def _pairs(cohort: Cohort, genes: np.ndarray) -> dict[str, Any]:
    """-log10 p of exclusivity under the diagonal, and of co-occurrence over it, where neighbours have none."""
    strata, scores = strata_of(cohort.counts[genes], np.bincount(cohort.strata)), np.full((len(genes),) * 2, np.nan)
    work, segments = coverage_workspace(strata, 2), cohort.annotations["segment"][genes]
    for first, second in itertools.combinations(range(len(genes)), 2):
        pair, shared = (
            np.array([first, second]),
            int(bits.count(np.bitwise_and(*cohort.altered[genes[[first, second]]]))),
        )
        scores[second, first] = -coverage_log_p(strata, pair, shared, work)
        if not cohort.knows_neighbours or segments[first] != segments[second]:
            scores[first, second] = -overlap_log_p(strata, pair, shared, work)
    return {"genes": cohort.genes[genes], "scores": (scores / np.log(10)).round(3)}
