"""Bounds that dismiss a set from its overlap alone. A set is a *prefix* of genes and one last gene.

Each screen sets `passed[gene]` for a run of last genes, in a tight loop.
"""

import math
from typing import NamedTuple

import numpy as np

from fastscan.exclusivity.coverage import Strata
from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import WIDE_LANES, broadcast, joined, load, peek, popcounts, store

#: The exact screen works for scores above this, which is for p under about 1/2.
LEAST_SCREENED = 0.7
#: Spare places after the last gene, so that whole vectors can be read and written.
PADDING = 2 * WIDE_LANES


class Genes(NamedTuple):
    """The genes in the order of the scan."""

    words: np.ndarray  # int64[words, genes + PADDING]: the calls, turned so that last genes are neighbours
    totals: np.ndarray  # int64[genes]
    #: float64[4, strata, genes]: the chance that the gene misses one patient, its square, the chance that
    #: it misses two, and its count.
    factors: np.ndarray
    later_most: np.ndarray  # int64[genes, strata]: the greatest count from this gene on
    log_odds: np.ndarray  # float64[genes]
    log_intact: np.ndarray  # float64[genes]: log(1 - frequency)
    logs: np.ndarray  # of whole numbers, with 0 for 0


class Run(NamedTuple):
    """Scratch for a run of last genes, by gene."""

    overlaps: np.ndarray  # int64: with the prefix's union
    sums: np.ndarray  # float64[3, genes]
    passed: np.ndarray  # uint8


@kernel
def fill_overlaps(genes: Genes, union: np.ndarray, start: int, stop: int, run: Run) -> None:
    """Fills a few places past `stop` too, for which the arrays have room."""
    for gene in range(start, stop, 2 * WIDE_LANES):
        low, high = broadcast(np.int64(0)), broadcast(np.int64(0))
        for word in range(len(union)):
            covered = broadcast(peek(union, word))
            low += popcounts(covered & load(genes.words, (word, gene)))
            high += popcounts(covered & load(genes.words, (word, gene + WIDE_LANES)))
        store(run.overlaps, gene, joined(low, high))


@kernel
def screen_exact(
    genes: Genes, strata: Strata, prefix: np.ndarray, covered: int, start: int, stop: int, floor: float, run: Run
) -> None:
    """Pass the sets whose exact -log p may reach `floor`, which must exceed log 2. `covered` is the prefix's union.

    Under shuffling, the patients covered, V*, are a sum of independent Bernoulli variables (Vatutin and
    Mikhailov 1982), here with mean m and variance s. Let x = V - m, and let O be the observed overlap.

    1. If x <= 0, V is at most the median, and p >= 1/2.
    2. p is at least the chance of no overlap at all. For a gene with c alterations that joins t in a stratum
       of N, minus its log is at most c t / (N - t - c + 1).
    3. If x < s, then p >= exp(-x^2 / (2s - x)) / sqrt(1 + 12 O). For tilting the sum by t leaves a variance of at
       least s e^-t, so its rate function at V is at most a Poisson's, s h(-x/s) <= x^2 / (2s - x). Tilted to
       the mean V, its mode is V (Darroch 1964) and its variance at most O; and no integer variable with
       that variance has a mode less likely than 1 / sqrt(1 + 12 O).
    """
    count = stop - start
    missed, variance, apart = run.sums[0, start:stop], run.sums[1, start:stop], run.sums[2, start:stop]
    for index in range(count):
        missed[index] = variance[index] = apart[index] = 0
    patients, alterations, prefix_apart, table = 0, 0, 0.0, strata.log_factorials
    for stratum in range(len(strata.sizes)):
        size, altered = strata.sizes[stratum], 0
        one, two = float(size), float(size) * (size - 1)
        for gene in prefix:
            own = strata.counts[gene, stratum]
            one, two = one * genes.factors[0, stratum, gene], two * genes.factors[2, stratum, gene]
            fits = altered + own <= size
            prefix_apart += (
                table[size] + table[size - altered - own] - table[size - altered] - table[size - own]
                if fits
                else np.inf
            )
            altered += own
        room = size - altered - genes.later_most[start, stratum] + 1
        crowding = altered / room if room > 0 else 1e30
        patients, alterations = patients + size, alterations + altered
        single, squared = genes.factors[0, stratum, start:stop], genes.factors[1, stratum, start:stop]
        double, counts = genes.factors[2, stratum, start:stop], genes.factors[3, stratum, start:stop]
        for index in range(count):
            missed[index] += one * single[index]
            variance[index] += two * double[index] - one * one * squared[index]
            apart[index] += crowding * counts[index]
    overlaps, totals, passed = run.overlaps[start:stop], genes.totals[start:stop], run.passed[start:stop]
    most_overlap = 0
    for index in range(count):
        most_overlap = max(most_overlap, overlaps[index])
    # The margins allow for rounding in the sums above.
    rate = floor - math.log(1 + 12 * (alterations - covered + most_overlap)) / 2 - 1e-3
    for index in range(count):
        x = covered + totals[index] - overlaps[index] - (patients - missed[index]) + 1e-6
        s = variance[index] + missed[index] - 1e-14 * patients * patients
        unlikely = (x >= s) | (x * x >= rate * (2 * s - x))
        passed[index] = (x > 0) & unlikely & (prefix_apart + apart[index] >= floor - 1e-6)
        missed[index], variance[index] = x, s


@inlined
def most_exact_score(run: Run, gene: int) -> float:
    """A closer bound on -log p, for a set that `screen_exact` has passed and whose x and s it has left in `run`.

    Tilt by t to the mean V, and call the rate I and the variance v. Then p = e^-I q E[e^-tY], where q is the tilted
    chance of V or more, and Y the excess in that case. As V is the median (Jogdeo and Samuels 1968), q >= 1/2, so
    E[Y] <= sqrt(v). As V is the mode, Y is a mixture of uniform variables from 0, so E[e^-tY] >= 1 / (1 + 2t E[Y]).
    Last, x >= max(s, v) (1 - e^-t), whence t sqrt(v) <= x sqrt(s) / (s - x).
    """
    x, s = run.sums[0, gene], run.sums[1, gene]
    if x >= s:
        return np.inf
    return x + (s - x) * math.log1p(-x / s) + math.log(2 + 4 * x * math.sqrt(s) / (s - x)) + 1e-3


@inlined
def _entropy(logs: np.ndarray, part: int, rest: int) -> float:
    """The greatest log-likelihood of `part` successes and `rest` failures."""
    return part * peek(logs, part) + rest * peek(logs, rest) - (part + rest) * peek(logs, part + rest)


class _Prefix(NamedTuple):
    size: int  # of the whole set
    patients: int
    covered: int
    altered: int
    #: The patients who have its first gene and no other, and that gene's log odds.
    alone: int
    first_odds: float
    #: The part of z's numerator that no last gene changes.
    known: float


@inlined
def _most_numerator(genes: Genes, prefix: _Prefix, gene: int, shared: int) -> float:
    """The overlap fixes the fitted coverage and impurity. The likelihood's one other term, the sum of log(r / n) over
    covered patients, gains at most log 2 for each patient that the last gene shares. This is convex in `shared`."""
    logs, n, total = genes.logs, prefix.size, peek(genes.totals, gene)
    union, altered = prefix.covered + total - shared, prefix.altered + total
    fitted = _entropy(logs, union, prefix.patients - union) + _entropy(logs, altered - union, n * union - altered)
    independent = total * peek(genes.log_odds, gene) + prefix.patients * peek(genes.log_intact, gene)
    return prefix.known + fitted + shared * peek(logs, 2) - union * peek(logs, n) - independent


@inlined
def _any_may_reach(genes: Genes, prefix: _Prefix, gene: int, fewest: int, most: int, floor: float) -> bool:
    """For last genes with the count of `gene` and a range of overlaps. The sum of squares in z's denominator is at
    least that between two kinds of patient: those with the last gene alone, and those with the first gene alone."""
    numerator = max(_most_numerator(genes, prefix, gene, fewest), _most_numerator(genes, prefix, gene, most))
    lasts, firsts = float(peek(genes.totals, gene) - most), float(max(prefix.alone - most, 0))
    between = lasts * firsts * (prefix.first_odds - peek(genes.log_odds, gene)) ** 2
    return numerator * abs(numerator) * (lasts + firsts) >= floor * floor * between * (1 - 1e-6)


@inlined
def _may_reach(genes: Genes, prefix: _Prefix, gene: int, shared: int, floor: float) -> bool:
    """The same for one overlap, with a third kind of patient: those with no alteration."""
    logs, n, total = genes.logs, prefix.size, peek(genes.totals, gene)
    numerator, union = _most_numerator(genes, prefix, gene, shared), prefix.covered + total - shared
    # Each kind's log-likelihood ratio, less that of a patient with no alteration.
    log_pure = peek(logs, n * union - prefix.altered - total) - peek(logs, (n - 1) * union)
    single = peek(logs, union) - peek(logs, prefix.patients - union) - peek(logs, n) + (n - 1) * log_pure
    last, first = single - peek(genes.log_odds, gene), single - prefix.first_odds
    none, lasts, firsts = float(prefix.patients - union), float(total - shared), float(max(prefix.alone - shared, 0))
    between = none * (lasts * last**2 + firsts * first**2) + lasts * firsts * (last - first) ** 2
    return numerator * abs(numerator) * (none + lasts + firsts) >= floor * floor * between * (1 - 1e-6)


@kernel
def screen_vuong(
    genes: Genes, members: np.ndarray, histogram: np.ndarray, alone: int, start: int, stop: int, floor: float, run: Run
) -> None:
    """Pass the sets whose error-free z may reach `floor`, which must be positive. `histogram` is the prefix's.

    A verdict depends on a last gene's count and overlap alone, and equal counts are neighbours. So they are judged
    together first, and then once for each overlap, with a bit to keep the verdict.
    """
    logs, n, patients, altered, known = genes.logs, len(members) + 1, 0, 0, 0.0
    for r in range(n):
        patients, altered, known = patients + histogram[r], altered + r * histogram[r], known + histogram[r] * logs[r]
    for gene in members:
        known -= _entropy(logs, genes.totals[gene], patients - genes.totals[gene])
    known += (n - 2) / 2 * logs[patients] + 1e-6
    prefix = _Prefix(n, patients, patients - histogram[0], altered, alone, genes.log_odds[members[0]], known)
    end = start
    while end < stop:
        first, fewest, most = end, patients, 0
        while end < stop and peek(genes.totals, end) == peek(genes.totals, first):
            fewest, most = min(fewest, peek(run.overlaps, end)), max(most, peek(run.overlaps, end))
            run.passed[np.uint64(end)] = 0
            end += 1
        decided = verdicts = 0
        for gene in range(first, end if _any_may_reach(genes, prefix, first, fewest, most, floor) else first):
            shared = peek(run.overlaps, gene)
            bit = 1 << min(shared - fewest, 62)
            if not decided & bit:
                verdicts = verdicts & ~bit | (bit if _may_reach(genes, prefix, gene, shared, floor) else 0)
                decided |= bit if shared - fewest < 62 else 0
            run.passed[np.uint64(gene)] = verdicts & bit != 0
