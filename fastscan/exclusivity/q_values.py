"""Benjamini-Hochberg over all sets, in bounded memory, from histograms of their scores."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from fastscan.exclusivity.kernels import Rules
from fastscan.exclusivity.tiles import BINS
from fastscan.numerics.tails import normal_log_tail

#: The first histogram reaches this far above its lowest score. Its last bin takes the rest.
FIRST_BINS_PER_NAT = BINS / math.log1p(1e4)
_MOST_REFINEMENTS = 4


def log_p_of(scores: np.ndarray, by_vuong: bool) -> np.ndarray:
    return normal_log_tail(scores) if by_vuong else -scores


def score_of(p: float, by_vuong: bool) -> float:
    return max(-float(special.ndtri(p)), -40.0) if by_vuong else -math.log(p)


def _edges(rules: Rules) -> np.ndarray:
    return rules.low + np.expm1(np.arange(BINS + 1) / rules.bins_per_nat)


def _ranks(bins: np.ndarray) -> np.ndarray:
    """The number of sets in or above each bin."""
    return np.cumsum(bins[::-1])[::-1]


def binned_log_q(scores: np.ndarray, bins: np.ndarray, rules: Rules, sets: int) -> np.ndarray:
    """Upper bounds on q, as if every set had the p-value of its bin's worse edge."""
    edges = _edges(rules)
    with np.errstate(divide="ignore"):
        log_q = np.minimum.accumulate(log_p_of(edges, rules.by_vuong) + np.log(sets / _ranks(bins)))
    return log_q[np.maximum(np.searchsorted(edges, scores, side="right") - 1, 0)]


def significant(
    bins: np.ndarray,
    rules: Rules,
    sets: int,
    max_q: float,
    recount: Callable[[int, float, float], tuple[np.ndarray, Rules]],
) -> tuple[int, float]:
    """How many sets have q <= `max_q`, and a score that parts them from the rest.

    Where the bins leave the cut in doubt, `recount` scans again with all its bins in the doubtful range.
    """
    for number in range(_MOST_REFINEMENTS + 1):
        edges, ranks = _edges(rules), _ranks(bins)
        log_p = log_p_of(edges, rules.by_vuong)
        with np.errstate(divide="ignore"):
            allowed = np.log(ranks * (max_q / sets))
        sure = np.append(np.flatnonzero(log_p <= allowed), BINS + 1)[0]
        doubtful = np.flatnonzero((np.append(log_p[1:], -np.inf) <= allowed)[:sure] & (bins[:sure] > 0))
        if not len(doubtful) or number == _MOST_REFINEMENTS:
            break
        low, high = edges[doubtful[0]], edges[sure] if sure <= BINS else edges[-1] * 1e6
        if high - low < 1e-11:
            break
        bins, rules = recount(number + 1, low - 1e-12, high)
    return (int(ranks[sure]), float(edges[sure])) if sure <= BINS else (0, np.inf)
