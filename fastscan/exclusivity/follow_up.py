"""The follow-up of the leading sets: estimated error rates, the permutation test, and posteriors."""

import numpy as np
import pandas as pd

from fastscan.exclusivity import model
from fastscan.exclusivity.inputs import Cohort
from fastscan.exclusivity.model import Theta
from fastscan.exclusivity.options import SetOptions
from fastscan.exclusivity.table import Patterns
from fastscan.numerics import bits


def with_estimated_errors(cohort: Cohort, sets: np.ndarray) -> pd.DataFrame:
    """The fit with all four parameters free, and its Vuong score."""
    rows = []
    for genes in sets:
        patterns = Patterns.of(cohort.calls(genes))
        theta, converged = model.fit_estimated_errors(patterns.histogram())
        rows.append(patterns.vuong(theta, 4) | {"fit_status": "converged" if converged else "not converged"})
    return pd.DataFrame(rows)


def permutation_p(cohort: Cohort, genes: np.ndarray, covered: int, options: SetOptions, seed: int) -> float:
    """The usual comparator. A shuffled gene's overlap with the union so far is drawn directly, which is the same."""
    generator, sizes, as_good = np.random.default_rng([seed, *genes]), np.bincount(cohort.strata), 0
    permutations, sign = options.permutations, -1 if options.co_occurring() else 1
    for block in bits.row_blocks(permutations, len(sizes)):
        union = np.zeros((block.stop - block.start, len(sizes)), np.int64)
        for counts in cohort.counts[genes]:
            union += generator.hypergeometric(sizes - union, union, counts)
        as_good += int((sign * union.sum(axis=1) >= sign * covered).sum())
    return (1 + as_good) / (1 + permutations)


def posteriors(cohort: Cohort, sets: np.ndarray, thetas: np.ndarray) -> pd.DataFrame:
    """For each set and patient, the chance of being covered, and of each gene being truly altered."""
    fields, parts = [f"altered_{place + 1}" for place in range(sets.shape[1])], []
    for hit, (genes, theta) in enumerate(zip(sets, thetas, strict=True), 1):
        calls, by_ones = cohort.calls(genes), np.empty((len(genes) + 1, 3))
        model.fill_posteriors(Theta(*theta), by_ones)
        covered, if_one, if_zero = by_ones[calls.sum(axis=0)].T
        altered = dict(zip(fields, np.where(calls, if_one, if_zero), strict=True))
        parts.append(pd.DataFrame({"hit": hit, "sample": cohort.patients, "covered": covered, **altered}))
    types = {"hit": int, "sample": str, "covered": float} | dict.fromkeys(fields, float)
    return (pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(types))).astype(types)
