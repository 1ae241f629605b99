"""Epistasis-2D as Wang, Zheng, Zhao and Deng (2013) state it, in plain NumPy and SciPy.

This is the readable definition, the tests' oracle and the benchmarks' baseline. It shares no code with the scan.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

__all__ = ["PATTERNS", "deviance", "likelihood_ratios", "normal_scores", "pa_score", "robust_p", "scan", "scan_loci"]

PATTERNS = "0011 0101 0001 0010 0100 0111 0110 0012 0102 0112 0120 0121 0122 0123".split()


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Each row of [genes, samples] as normal quantiles of its ranks."""
    return stats.norm.ppf(stats.rankdata(values, axis=-1) / (values.shape[-1] + 1))


def pa_score(x: np.ndarray, y: np.ndarray, cells: np.ndarray) -> float:
    """`cells` numbers each sample's cell from 0 to 3. NaN if a gene is constant in a cell."""

    def term(chosen: np.ndarray) -> float:
        if not (np.ptp(x[chosen]) and np.ptp(y[chosen])):
            return np.nan
        return chosen.sum() * np.log(max(1 - np.corrcoef(x[chosen], y[chosen])[0, 1] ** 2, 1e-300))

    return term(cells >= 0) - sum(term(cells == cell) for cell in range(4))


def deviance(x: np.ndarray, y: np.ndarray, blocks: np.ndarray) -> float:
    """-2 log-likelihood of zero-mean bivariate normals with common sigmas and a correlation for each block."""
    n, xx, yy, xy = (np.bincount(blocks, weights) for weights in (None, x * x, y * y, x * y))
    rho, previous = xy / np.sqrt(xx * yy), np.inf
    while True:
        a, b, c = ((sums / (1 - rho**2)).sum() for sums in (xx, yy, rho * xy))
        value = n @ np.log(1 - rho**2) + 2 * len(x) * (np.log((np.sqrt(a * b) - c) / len(x)) + 1 + np.log(2 * np.pi))
        if previous - value < 1e-13:
            return float(value)
        previous, t = value, len(x) / (1 - c / np.sqrt(a * b))
        for block, (cross, spread) in enumerate(
            zip(xy * t / np.sqrt(a * b) / n, (xx / a + yy / b) * t / n, strict=True)
        ):
            roots = np.roots([1, -cross, spread - 1, -cross])
            real = roots.real[np.abs(roots.imag) < 1e-9]
            rho[block] = real.max() if cross >= 0 else real.min()


def likelihood_ratios(
    x: np.ndarray, y: np.ndarray, cells: np.ndarray, patterns: list[str] = PATTERNS
) -> dict[str, float]:
    """Each pattern's LR against one correlation for all cells."""
    null = deviance(x, y, np.zeros_like(cells))
    return {pattern: null - deviance(x, y, np.array([int(digit) for digit in pattern])[cells]) for pattern in patterns}


def scan(
    scores: np.ndarray,
    calls: np.ndarray,
    *,
    min_cell: int = 15,
    marginal_p: float = 0.001,
    max_p: float = 1e-12,
    pa_cutoff: float | None = 45,
) -> pd.DataFrame:
    """Every hit among normal scores [genes, samples] and 0/1 calls [loci, samples], in input order.

    With `pa_cutoff` None there is no screen.
    """
    linked, rows, least = _linked(scores, calls, marginal_p), [], stats.chi2.isf(max_p, 1)
    for genes in itertools.combinations(range(len(scores)), 2):
        x, y = scores[list(genes)]
        for loci in itertools.combinations(range(len(calls)), 2):
            cells = 2 * calls[loci[0]].astype(int) + calls[loci[1]]
            if np.bincount(cells, minlength=4).min() < min_cell or linked[np.ix_(genes, loci)].any():
                continue
            score = pa_score(x, y, cells)
            if pa_cutoff is not None and not score > pa_cutoff:
                continue
            xx, yy, xy = (np.bincount(cells, weights) for weights in (x * x, y * y, x * y))
            if (xy**2 >= (1 - 1e-9) * xx * yy).any() or likelihood_ratios(x, y, cells, ["0123"])["0123"] < least:
                continue
            if hit := _epistatic_pattern(likelihood_ratios(x, y, cells), max_p):
                rows.append((*genes, *loci, score, *hit))
    return pd.DataFrame(
        rows, columns=["gene_1", "gene_2", "locus_1", "locus_2", "pa_score", "pattern", "statistic", "p_value"]
    )


def scan_loci(
    scores: np.ndarray, calls: np.ndarray, *, min_cell: int = 15, marginal_p: float = 0.001, max_p: float = 1e-12
) -> pd.DataFrame:
    """Likewise for single loci, without a screen."""
    linked, rows = _linked(scores, calls, marginal_p), []
    for genes in itertools.combinations(range(len(scores)), 2):
        x, y = scores[list(genes)]
        for locus, call in enumerate(calls.astype(int)):
            if np.bincount(call, minlength=2).min() < min_cell or linked[list(genes), locus].any():
                continue
            xx, yy, xy = (np.bincount(call, weights) for weights in (x * x, y * y, x * y))
            if (xy**2 < (1 - 1e-9) * xx * yy).all():
                ratio = likelihood_ratios(x, y, 2 * call, ["0011"])["0011"]
                rows += [(*genes, locus, ratio, p)] if (p := stats.chi2.sf(ratio, 1)) < max_p else []
    return pd.DataFrame(rows, columns=["gene_1", "gene_2", "locus_1", "statistic", "p_value"])


def robust_p(x: np.ndarray, y: np.ndarray, cells: np.ndarray, patterns: list[str] = PATTERNS[2:]) -> tuple[float, int]:
    """The larger of the least p with and without the influential sample, and that sample."""
    u, v = stats.zscore(x), stats.zscore(y)
    sample = int(np.abs(u * v - np.mean(u * v) * (u**2 + v**2) / 2).round(10).argmax())
    least = []
    for kept in (np.ones(len(x), bool), np.arange(len(x)) != sample):
        ratios = likelihood_ratios(x[kept], y[kept], cells[kept], patterns)
        least.append(min(stats.chi2.sf(ratio, len(set(pattern)) - 1) for pattern, ratio in ratios.items()))
    return max(least), sample


def _linked(scores: np.ndarray, calls: np.ndarray, marginal_p: float) -> np.ndarray:
    linked = np.zeros((len(scores), len(calls)), bool)
    for locus, call in enumerate(calls):
        if 0 < call.sum() < len(call):
            test = stats.mannwhitneyu(scores[:, call == 0], scores[:, call == 1], axis=1, method="asymptotic")
            linked[:, locus] = test.pvalue <= marginal_p
    return linked


def _epistatic_pattern(ratios: dict[str, float], max_p: float) -> tuple[str, float, float] | None:
    p = {pattern: stats.chi2.sf(ratio, len(set(pattern)) - 1) for pattern, ratio in ratios.items()}
    best = min(PATTERNS[2:], key=p.__getitem__)
    df = len(set(best)) - 1
    if df == 1:
        explained = min(p["0011"], p["0101"]) < max_p
    else:
        explained = stats.chi2.sf(ratios[best] - max(ratios["0011"], ratios["0101"]), df - 1) >= 1e-4
    return (best, ratios[best], p[best]) if p[best] < max_p and not explained else None
