"""Normal scores, and each gene's linkage to each locus on its own."""

import numpy as np
from scipy import special

from fastscan.coexpression.model import Cross
from fastscan.numerics.bits import row_blocks
from fastscan.numerics.ranks import average_ranks, rank_sum_moments
from fastscan.numerics.tails import normal_log_tail


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Each row as the normal quantiles of rank / (n + 1). A missing value scores 0."""
    scores = np.zeros(values.shape)
    for row, gene in zip(scores, values, strict=True):
        known = ~np.isnan(gene)
        row[known] = special.ndtri(average_ranks(gene[known])[0] / (known.sum() + 1))
    return scores


def marginal_log_p(cross: Cross) -> np.ndarray:
    """[loci, genes]: two-sided Wilcoxon rank-sum tests, with tie and continuity correction."""
    ranks, ties = (np.array(part) for part in zip(*map(average_ranks, cross.scores), strict=True))
    result = np.empty((len(cross.calls), len(ranks)))
    for loci in row_blocks(*result.shape):
        calls = cross.calls[loci].astype(float)
        mean, deviation = rank_sum_moments(calls.sum(axis=1, keepdims=True), calls.shape[1], ties)
        with np.errstate(divide="ignore", invalid="ignore"):
            z = (np.abs(calls @ ranks.T - mean) - 0.5) / deviation
        result[loci] = np.minimum(np.log(2) + normal_log_tail(z), 0)
    return result
