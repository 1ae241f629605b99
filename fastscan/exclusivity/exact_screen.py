"""Applies the cheapest of `bounds` to a whole run. Its sums over strata are in float32, with margins for that."""

import numpy as np

from fastscan.exclusivity.bounds import MARGIN, binomial_bound, log_mode_factor, poisson_bound, scatter, with_gene
from fastscan.exclusivity.chances import Strata, log_hypergeometric
from fastscan.exclusivity.runs import BLOCK, Genes, Run
from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import LANES, broadcast, fused, joined, load, peek, spread, store

_EPSILON = float(np.finfo(np.float32).eps)


@kernel
def _weigh_prefix(
    genes: Genes, strata: Strata, prefix: np.ndarray, start: int, run: Run
) -> tuple[int, float, float, float]:
    """The prefix's alterations, the mean and variance of its overlap, and the score of its least overlap. `run` gets
    the weights by which a last gene's frequencies add to the last three.

    For c alterations that join t in a stratum of N, the least overlap scores at most c t / (N - t - c + 1), or c log N.
    """
    alterations, mean, variance, apart = 0, 0.0, 0.0, 0.0
    for stratum in range(len(strata.sizes)):
        size, altered, union = strata.sizes[stratum], 0, 0
        missed, own = float(size), 0.0
        for gene in prefix:
            count = strata.counts[gene, stratum]
            missed, own = with_gene(size, missed, own, count)
            if union and count:
                apart -= log_hypergeometric(strata.log_factorials, size, union, count, max(union + count - size, 0))
            altered, union = altered + count, min(union + count, size)
        room, scattered = size - union - genes.later_most[start, stratum] + 1, scatter(size, missed, own)
        crowding = union / room if room > 0 else genes.logs[size]
        weights = run.weights[stratum]
        weights[0], weights[1], weights[2], weights[3] = (
            size - missed,
            scattered - 2 * own,
            own - scattered,
            crowding * size,
        )
        alterations, mean, variance = alterations + altered, mean + altered - size + missed, variance + own
    return alterations, mean, variance, apart


@kernel
def _fill_sums(genes: Genes, start: int, stop: int, run: Run) -> None:
    zero = joined(broadcast(np.float32(0)), broadcast(np.float32(0)))
    for gene in range(start - start % (2 * LANES), stop, 2 * LANES):
        mean, variance, apart = zero, zero, zero
        for stratum in range(len(run.weights)):
            share = load(genes.frequencies, (gene // BLOCK, stratum, gene % BLOCK))
            share = joined(share, load(genes.frequencies, (gene // BLOCK, stratum, gene % BLOCK + LANES)))
            mean = fused(share, spread(peek(run.weights, (stratum, 0)), zero), mean)
            slope = fused(
                share, spread(peek(run.weights, (stratum, 2)), zero), spread(peek(run.weights, (stratum, 1)), zero)
            )
            variance = fused(share, slope, variance)
            apart = fused(share, spread(peek(run.weights, (stratum, 3)), zero), apart)
        store(run.sums, (0, gene), mean)
        store(run.sums, (1, gene), variance)
        store(run.sums, (2, gene), apart)


@kernel
def screen_exact(
    genes: Genes,
    strata: Strata,
    prefix: np.ndarray,
    covered: int,
    upper: bool,
    start: int,
    stop: int,
    floor: float,
    run: Run,
) -> int:
    """Pass the sets whose exact score may reach `floor`. The prefix covers `covered` patients; returns its overlap.

    Leaves x, s and m in `run.moments`, each moved by its rounding error to the side that passes more sets.
    """
    alterations, prefix_mean, prefix_variance, prefix_apart = _weigh_prefix(genes, strata, prefix, start, run)
    _fill_sums(genes, start, stop, run)
    added, variances, apart = run.sums[0, start:stop], run.sums[1, start:stop], run.sums[2, start:stop]
    xs, ss, means = run.moments[0, start:stop], run.moments[1, start:stop], run.moments[2, start:stop]
    overlaps, passed, known, most_overlap = run.overlaps[start:stop], run.passed[start:stop], alterations - covered, 0
    for index in range(stop - start):
        most_overlap = max(most_overlap, overlaps[index])
    rate, rounding = floor - log_mode_factor(known + most_overlap) - MARGIN, (len(run.weights) + 8) * _EPSILON
    for index in range(stop - start):
        # The variance's terms add up, in size, to under five times the mean's.
        error, mean = rounding * added[index] + 1e-8, prefix_mean + added[index]
        excess, s = known + np.int32(overlaps[index]) - mean, prefix_variance + variances[index] - 5 * error
        x = (excess if upper else -excess) + error
        unlikely = (x >= s) | (x * x >= rate * (2 * s - x))
        possible = upper | (prefix_apart + apart[index] * (1 + rounding) >= floor - MARGIN)
        xs[index], ss[index], means[index], passed[index] = x, s, mean + error, (x > 0) & unlikely & possible
    return known


@inlined
def most_exact_score(run: Run, gene: int, known: int, upper: bool) -> float:
    """A closer bound for a set that `screen_exact` has passed. `known` is the prefix's overlap."""
    x, s, overlap = run.moments[0, gene], run.moments[1, gene], known + run.overlaps[gene]
    if not upper or s <= 0 or x >= overlap:
        return poisson_bound(x, s)
    return min(poisson_bound(x, s), binomial_bound(overlap, overlap - x, max(1 - s / run.moments[2, gene], 1e-6)))
