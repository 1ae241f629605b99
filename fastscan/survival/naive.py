"""SurvLRT as Matlak and Szczurek (2017) state it, in plain NumPy and SciPy.

This is the readable definition, the tests' oracle and the benchmarks' baseline. It shares no code with the scans.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

__all__ = [
    "TYPES",
    "confidence_limits",
    "genotype_sums",
    "likelihood_ratio",
    "nelson_aalen",
    "regions",
    "scan",
    "test",
    "within_strata",
]

TYPES = {
    "pairwise": "00 01 10 11",
    "a": "000 010 100 110",
    "b": "001 011 101 111",
    "c": "000 001 100 101",
    "d": "010 011 110 111",
    "e": "000 001 010 011",
    "f": "100 101 110 111",
    "g": "000 011 100 111",
    "h": "001 010 101 110",
    "i": "000 010 101 111",
    "j": "001 011 100 110",
    "k": "000 001 110 111",
    "l": "010 011 100 101",
}
_SIGNS = np.array([1, -1, -1, 1])


def nelson_aalen(
    time: np.ndarray, dead: np.ndarray, strata: np.ndarray | None = None, entry: np.ndarray | None = None
) -> np.ndarray:
    """Each patient's cumulative hazard within their stratum, since their entry, deaths at their own time included."""
    entry = np.full(len(time), -np.inf) if entry is None else entry
    strata = np.zeros(len(time)) if strata is None else strata
    exposure = np.zeros(len(time))
    for stratum in np.unique(strata):
        own = strata == stratum
        for moment in np.unique(time[own & (dead == 1)]):
            at_risk = own & (time >= moment) & (entry < moment)
            exposure[at_risk] += dead[own & (time == moment)].sum() / at_risk.sum()
    return exposure


def genotype_sums(calls: np.ndarray, dead: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Patients, deaths and exposure, as [3, genotypes], from the 0/1 calls [genes, patients] of one tuple."""
    genotype = 2 ** np.arange(len(calls))[::-1] @ calls
    return np.array([np.bincount(genotype, weights, 2 ** len(calls)) for weights in (None, dead, exposure)])


def likelihood_ratio(deaths: np.ndarray, exposure: np.ndarray, null_effect: float = 0.0) -> float:
    """Twice the log-likelihood lost by fixing the effect. The null fit keeps both margins of the deaths."""
    u, v = exposure[1] * exposure[2], exposure[0] * exposure[3] * np.exp(null_effect)
    b = u * (deaths[0] + deaths[3]) + v * (deaths[1] + deaths[2])
    c = u * deaths[0] * deaths[3] - v * deaths[1] * deaths[2]
    if c == 0:
        return 0.0
    fitted = deaths - _SIGNS * 2 * c / (b + np.sqrt(b * b - 4 * (u - v) * c))
    return max(2 * float(special.rel_entr(deaths, np.maximum(fitted, 0)).sum()), 0.0)


def confidence_limits(deaths: np.ndarray, exposure: np.ndarray) -> tuple[float, float]:
    """The 95% profile-likelihood limits of the effect, for groups that all have deaths."""
    effect, critical = _SIGNS @ np.log(deaths / exposure), stats.chi2.isf(0.05, 1)

    def excess(null_effect: float) -> float:
        return likelihood_ratio(deaths, exposure, null_effect) - critical

    return optimize.brentq(excess, effect - 12, effect, xtol=1e-13), optimize.brentq(
        excess, effect, effect + 12, xtol=1e-13
    )


def test(
    calls: np.ndarray, dead: np.ndarray, exposure: np.ndarray, min_deaths: int = 5
) -> dict[str, tuple[float, float]]:
    """(effect, LR) for each type of a pair or triplet that has the deaths for a test."""
    _, all_deaths, all_exposure = genotype_sums(calls, dead, exposure)
    results = {}
    for name in ["pairwise"] if len(calls) == 2 else "abcdefghijkl":
        groups = [int(genotype, 2) for genotype in TYPES[name].split()]
        deaths, exposed = all_deaths[groups], all_exposure[groups]
        if deaths.min() >= min_deaths and exposed.min() > 0:
            with np.errstate(divide="ignore", invalid="ignore"):
                results[name] = float((_SIGNS * np.log(deaths / exposed)).sum()), likelihood_ratio(deaths, exposed)
    return results


def within_strata(
    calls: np.ndarray, dead: np.ndarray, exposure: np.ndarray, strata: np.ndarray, name: str
) -> pd.DataFrame:
    """For one type of a tuple, each usable stratum's x (the deaths that its null fit moves) and v (their variance).

    The test within strata is z = sum(x) / sqrt(sum(v)).
    """
    groups, terms = [int(genotype, 2) for genotype in TYPES[name].split()], {}
    for stratum in np.unique(strata):
        own = strata == stratum
        _, s, e = genotype_sums(calls[:, own], dead[own], exposure[own])[:, groups]
        if e.min() > 0 and min(s[0] + s[1], s[0] + s[2], s[3] + s[1], s[3] + s[2]) > 0:

            def imbalance(x: float, s: np.ndarray = s, e: np.ndarray = e) -> float:
                return float((s[0] - x) * (s[3] - x) * e[1] * e[2] - (s[1] + x) * (s[2] + x) * e[0] * e[3])

            x = optimize.brentq(imbalance, -min(s[1], s[2]), min(s[0], s[3]), xtol=1e-14)
            terms[stratum] = x, 1 / (1 / (s - _SIGNS * x)).sum()
    return pd.DataFrame.from_dict(terms, orient="index", columns=["x", "v"])


def regions(calls: np.ndarray, least_r2: float = 0.8) -> np.ndarray:
    """Each gene's region: a new one opens when r^2 with the region's first gene falls under `least_r2`."""
    numbers, first = [0], calls[0]
    for gene in calls[1:]:
        varying = gene.std() > 0 and first.std() > 0
        joins = (gene == first).all() or (least_r2 < 1 and varying and np.corrcoef(gene, first)[0, 1] ** 2 >= least_r2)
        numbers.append(numbers[-1] + (not joins))
        first = first if joins else gene
    return np.array(numbers)


def scan(
    calls: np.ndarray,
    dead: np.ndarray,
    exposure: np.ndarray,
    size: int,
    *,
    min_deaths: int = 5,
    types: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Every test of every tuple, in input order: `genes` (row numbers), `type`, `effect` and `statistic`."""
    rows = [
        (genes, name, *result)
        for genes in itertools.combinations(range(len(calls)), size)
        for name, result in test(calls[list(genes)], dead, exposure, min_deaths).items()
        if types is None or name in types
    ]
    return pd.DataFrame(rows, columns=["genes", "type", "effect", "statistic"])
