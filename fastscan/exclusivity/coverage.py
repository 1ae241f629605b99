"""The exact test of coverage: the chance that independent genes with these counts overlap no more than they do.

The *overlap* is the number of alterations less the number of patients covered. Genes join one at a time, each
with a hypergeometric overlap with the union so far, and strata are convolved. Only overlaps up to the observed
one are kept. To stay within the range of a float however small p is, the chance of overlap k is held times
tilt^k, which moves the bulk to where the sum is decided, and over a running scale.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fastscan.numerics.jit import inlined, kernel


class Strata(NamedTuple):
    counts: np.ndarray  # int64[genes, strata]: altered patients
    sizes: np.ndarray  # int64[strata]
    log_factorials: np.ndarray


def strata_of(counts: np.ndarray, sizes: np.ndarray) -> Strata:
    return Strata(
        np.ascontiguousarray(counts, np.int64), sizes.astype(np.int64), special.gammaln(np.arange(sizes.sum() + 1) + 1)
    )


def coverage_workspace(strata: Strata, size: int) -> np.ndarray:
    """Room for the overlap of any set of `size` of these genes."""
    return np.zeros((4, np.sort(strata.counts.sum(axis=1))[-size:].sum() + 2))


@inlined
def _log_choose(table: np.ndarray, n: int, k: int) -> float:
    return table[n] - table[k] - table[n - k]


@inlined
def _ratio(size: int, union: int, count: int, overlap: int) -> float:
    """The hypergeometric chance of overlap + 1 over that of overlap."""
    return float(union - overlap) * (count - overlap) / (float(overlap + 1) * (size - union - count + overlap + 1))


@inlined
def _peak(table: np.ndarray, size: int, union: int, count: int, room: int, tilt: float) -> tuple[int, int, int, float]:
    """The least, greatest and likeliest overlap up to `room`, and the log of the likeliest's tilted chance."""
    least, greatest = max(0, count + union - size), min(count, union, room)
    if least > greatest:
        return least, greatest, least, -np.inf
    low, high = least, greatest
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tilt * _ratio(size, union, count, middle) > 1 else (low, middle)
    chance = (
        _log_choose(table, union, low) + _log_choose(table, size - union, count - low) - _log_choose(table, size, count)
    )
    return least, greatest, low, chance + low * math.log(tilt)


@kernel
def _add_gene(
    table: np.ndarray, size: int, altered: int, count: int, length: int, most: int, tilt: float, work: np.ndarray
) -> tuple[int, float]:
    """Update work[0, :length], the overlaps of `altered` alterations. Returns its new length and log scale."""
    chances, updated, scale = work[0], work[1], -np.inf
    for k in range(length):
        if chances[k] > 0:
            scale = max(scale, math.log(chances[k]) + _peak(table, size, altered - k, count, most - k, tilt)[3])
    longer = min(length + count, most + 1)
    for k in range(longer):
        updated[k] = 0
    for k in range(length):
        if chances[k] > 0:
            least, greatest, peak, log_peak = _peak(table, size, altered - k, count, most - k, tilt)
            top = value = math.exp(math.log(chances[k]) + log_peak - scale)
            for overlap in range(peak, greatest + 1):
                updated[k + overlap] += value
                value *= tilt * _ratio(size, altered - k, count, overlap)
                if value < 1e-60 * top:
                    break
            value = top
            for overlap in range(peak - 1, least - 1 if least <= greatest else peak, -1):
                value /= tilt * _ratio(size, altered - k, count, overlap)
                updated[k + overlap] += value
    for k in range(longer):
        chances[k] = updated[k]
    return longer, scale


@inlined
def _without_tail(chances: np.ndarray, length: int) -> int:
    """The length without the negligible upper tail. The tilted mean is above the observed overlap, so given
    that overlap, a stratum's own lies lower still."""
    while length > 1 and chances[length - 1] < 1e-25:
        length -= 1
    return length


@inlined
def _convolve(work: np.ndarray, length: int, own_length: int, most: int) -> tuple[int, float]:
    """Convolve work[2], the strata so far, with work[0]. Returns its new length and log scale."""
    own_length = _without_tail(work[0], own_length)
    longer, top = min(length + own_length - 1, most + 1), 0.0
    for k in range(longer):
        work[3, k] = 0
    for own in range(own_length):
        chance, earlier, total = work[0, own], work[2, :length], work[3, own : min(own + length, longer)]
        for k in range(len(total)):
            total[k] += chance * earlier[k]
    for k in range(longer):
        top = max(top, work[3, k])
    for k in range(longer):
        work[2, k] = work[3, k] / top
    return _without_tail(work[2], longer), math.log(top)


@kernel
def coverage_log_p(strata: Strata, genes: np.ndarray, overlap: int, work: np.ndarray) -> float:
    """log P(the overlap of `genes` is at most `overlap`) when each is shuffled within strata."""
    expected, greatest = 0.0, 0
    for stratum in range(len(strata.sizes)):
        size, untouched, commonest = strata.sizes[stratum], 1.0, 0
        for gene in genes:
            count = strata.counts[gene, stratum]
            expected, greatest, commonest = expected + count, greatest + count, max(commonest, count)
            untouched *= 1 - count / size
        expected, greatest = expected - size * (1 - untouched), greatest - commonest
    if overlap >= greatest:
        return 0.0
    tilt, length, log_scale = min((overlap + 0.5) / expected, 1.0), 1, 0.0
    work[2, 0] = 1
    for stratum in range(len(strata.sizes)):
        work[0, 0], own_length, altered = 1, 1, 0
        for gene in genes:
            count = strata.counts[gene, stratum]
            if altered and count:
                own_length, scale = _add_gene(
                    strata.log_factorials, strata.sizes[stratum], altered, count, own_length, overlap, tilt, work
                )
                log_scale += scale
            altered += count
        length, scale = _convolve(work, length, own_length, overlap)
        log_scale += scale
    total = 0.0
    for k in range(length):
        total = total * tilt + work[2, k]
    return min(log_scale + math.log(total) - (length - 1) * math.log(tilt), 0.0)
