"""Ranks with ties, and the Wilcoxon rank-sum test."""

import numpy as np


def average_ranks(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Ranks from 1, ties sharing their mean, and the sum of t^3 - t over groups of t ties."""
    _, group, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(sizes) - (sizes - 1) / 2)[group], float((sizes.astype(float) ** 3 - sizes).sum())


def rank_sum_moments(size: np.ndarray, total: int, ties: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Null mean and standard deviation of the sum of `size` ranks among `total`."""
    variance = size * (total - size) / 12 * (total + 1 - ties / (total * (total - 1)))
    return size * (total + 1) / 2, np.sqrt(np.maximum(variance, 0))


def rank_sum_z(greater: np.ndarray, lesser: np.ndarray) -> float:
    """Evidence that `greater` exceeds `lesser`: z with tie and continuity correction, NaN if there is none."""
    if not (len(greater) and len(lesser)):
        return np.nan
    ranks, ties = average_ranks(np.concatenate([greater, lesser]))
    mean, deviation = rank_sum_moments(np.array(len(greater)), len(ranks), ties)
    return float((ranks[: len(greater)].sum() - mean - 0.5) / deviation) if deviation > 1e-6 else np.nan
