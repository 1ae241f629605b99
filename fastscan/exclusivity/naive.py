"""The model of Szczurek and Beerenwinkel (2014) without errors, and the exact test, in plain NumPy and SciPy.

This is the readable definition, the tests' oracle and the benchmarks' baseline. It shares no code with the scan.
`calls` are 0/1, as [genes, patients].
"""

import itertools

import numpy as np
import pandas as pd
from scipy import special, stats

__all__ = ["burden_classes", "exact_p", "fit", "scan", "vuong_z", "weakest_p"]


def fit(calls: np.ndarray) -> tuple[float, float]:
    """Coverage and impurity."""
    covered = calls.any(axis=0).sum()
    return covered / calls.shape[1], (calls.sum() - covered) / ((len(calls) - 1) * covered) if covered else 0.0


def vuong_z(calls: np.ndarray) -> float:
    """The Vuong score against independent genes, with the Schwarz correction; NaN where it is not defined."""
    (genes, patients), (coverage, impurity), ones = calls.shape, fit(calls), calls.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        if_covered = (
            np.log(coverage * ones / genes)
            + special.xlogy(ones - 1, impurity)
            + special.xlog1py(genes - ones, -impurity)
        )
        model = np.where(ones > 0, if_covered, np.log(1 - coverage))
    frequencies = calls.mean(axis=1, keepdims=True)
    differences = model - (special.xlogy(calls, frequencies) + special.xlog1py(1 - calls, -frequencies)).sum(axis=0)
    if differences.std() <= 1e-9:
        return np.nan
    return float((differences.sum() - (2 - genes) / 2 * np.log(patients)) / (differences.std() * np.sqrt(patients)))


def burden_classes(calls: np.ndarray) -> np.ndarray:
    """From each patient's alterations in the genes that under 5% of patients have."""
    burden = calls[calls.sum(axis=1) < 0.05 * calls.shape[1]].sum(axis=0)
    return np.asarray(np.floor(np.log(1 + burden) / np.log(1.5) + 1e-9), int)


def exact_p(calls: np.ndarray, strata: np.ndarray | None = None, *, co_occurring: bool = False) -> float:
    """The chance of covering at least (or at most) as many patients when each gene is shuffled within strata."""
    strata = np.zeros(calls.shape[1]) if strata is None else strata
    overall = np.ones(1)
    for stratum in np.unique(strata):
        own = calls[:, strata == stratum]
        patients = own.shape[1]
        chances: np.ndarray = np.ones(1)
        for count in own.sum(axis=1):
            covered, added = np.flatnonzero(chances)[:, None], np.arange(count + 1)
            steps = np.exp(stats.hypergeom.logpmf(added, patients, patients - covered, count))
            chances = np.bincount((covered + added).ravel(), (chances[covered] * steps).ravel())
        overall = np.convolve(overall, chances)
    observed = calls.any(axis=0).sum()
    return min(float((overall[: observed + 1] if co_occurring else overall[observed:]).sum()), 1.0)


def weakest_p(calls: np.ndarray, strata: np.ndarray | None = None, *, co_occurring: bool = False) -> float:
    """The largest exact p of any gene against the union of the others."""
    pairs = (np.array([calls[gene], np.delete(calls, gene, axis=0).max(axis=0)]) for gene in range(len(calls)))
    return max(exact_p(pair, strata, co_occurring=co_occurring) for pair in pairs)


def scan(calls: np.ndarray, size: int, strata: np.ndarray | None = None) -> pd.DataFrame:
    """Every set, in input order: `genes` (row numbers), `coverage`, `impurity`, `vuong_z` and `exact_p`."""
    sets = ((genes, calls[list(genes)]) for genes in itertools.combinations(range(len(calls)), size))
    rows = [(genes, *fit(own), vuong_z(own), exact_p(own, strata)) for genes, own in sets]
    return pd.DataFrame(rows, columns=["genes", "coverage", "impurity", "vuong_z", "exact_p"])
