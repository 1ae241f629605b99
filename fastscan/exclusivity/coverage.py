"""The exact test of coverage: the chance that independent genes with these counts overlap no more than they do.

The *overlap* is the number of alterations less the number of patients covered, V. Genes join one at a time, each
with a hypergeometric overlap with the union so far, and strata are convolved.

Two exact changes of measure keep the work in proportion to the patients, however small p is. The chance of
overlap k is held times tilt^k, which moves the bulk to where the sum is decided. And a stratum of N patients is
worked out for a larger *population* W, in which such overlaps are typical, since

    P_N(V) / P_W(V) = [C(N, V) / C(W, V)] * product over genes of C(W, count) / C(N, count).

All chances then add up to 1, and negligible ones are dropped. A sum that is not far above those is done again
with a better tilt.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fastscan.numerics.jit import inlined, kernel

_NEGLIGIBLE, _ENOUGH = 1e-26, 1e-9
_LEAST_LOG_TILT = -50.0
# Rows of the workspace. Those that alternate have a partner in the next row.
_STRATUM, _STRATA, _GENE, _NUMBERS = 0, 2, 4, 6

#: The overlaps, from the first up to the second, outside which a row's chances are negligible and not stored.
Window = tuple[int, int]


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
    work = np.zeros((_NUMBERS + 1, np.sort(strata.counts.sum(axis=1))[-size:].sum() + 4))
    work[_NUMBERS] = np.arange(work.shape[1])
    return work


@inlined
def _trimmed(chances: np.ndarray, low: int, high: int) -> Window:
    while high - low > 1 and chances[low] < _NEGLIGIBLE:
        low += 1
    while high - low > 1 and chances[high - 1] < _NEGLIGIBLE:
        high -= 1
    return low, high


@inlined
def _add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] += factor * source[index]


@inlined
def _take_partner(work: np.ndarray, row: int, low: int, high: int) -> Window:
    """Move the sums in a row's partner to the row. The partner is left all zero."""
    for k in range(low, high):
        work[row, k], work[row + 1, k] = work[row + 1, k], 0
    return _trimmed(work[row], low, high)


@inlined
def _ratio(population: float, union: int, count: int, overlap: int) -> float:
    """The hypergeometric chance of overlap + 1 over that of overlap."""
    return float(union - overlap) * (count - overlap) / ((overlap + 1) * (population - union - count + overlap + 1))


@inlined
def _hypergeometric(population: float, union: int, count: int, chances: np.ndarray) -> Window:
    least, greatest = int(max(0.0, count + union - population)), min(count, union)
    low = high = min(max(int((union + 1) * (count + 1) / (population + 2)), least), greatest)
    chances[low] = total = 1.0
    while high < greatest and chances[high] > _NEGLIGIBLE:
        chances[high + 1] = chances[high] * _ratio(population, union, count, high)
        high, total = high + 1, total + chances[high + 1]
    while low > least and chances[low] > _NEGLIGIBLE:
        chances[low - 1] = chances[low] / _ratio(population, union, count, low - 1)
        low, total = low - 1, total + chances[low - 1]
    for overlap in range(low, high + 1):
        chances[overlap] /= total
    return low, high + 1


@kernel
def _add_gene(population: float, altered: int, count: int, window: Window, work: np.ndarray) -> Window:
    """Add a gene to the stratum's `altered` alterations. Its overlap with each union follows from that with the
    next smaller, as the one further patient has the gene or not. It is stored one place up, to start with a zero."""
    row, (first, stop) = _GENE, window
    low, high = _hypergeometric(population, altered - stop + 1, count, work[row, 1:])
    lowest, highest = first + low, 0
    for k in range(stop - 1, first - 1, -1):
        _add_multiple(work[_STRATUM + 1, k + low :], work[_STRATUM, k], work[row, low + 1 : high + 1])
        highest = max(highest, k + high)
        if k > first:
            work[row, low] = work[row, high + 1] = 0
            high, outside = min(high, count) + 1, population - altered + k
            fewer, same, following = work[row, low:], work[row, low + 1 :], work[row ^ 1, low + 1 : high + 1]
            overlaps, share = work[_NUMBERS, low:], 1 / outside
            for at in range(len(following)):
                left = count - overlaps[at]
                following[at] = (same[at] * (outside - left) + fewer[at] * (left + 1)) * share
            row ^= 1
            low, high = _trimmed(work[row, 1:], low, high)
    return _take_partner(work, _STRATUM, lowest, highest)


@inlined
def _population(strata: Strata, genes: np.ndarray, stratum: int, tilt: float) -> tuple[float, float]:
    """W and its mean V, such that N - V = tilt (W - V): there P_N / P_W times tilt^k is greatest.

    The equation is convex in 1/W, so Newton's method comes down from 1/N without passing the root.
    """
    size = strata.sizes[stratum]
    inverse, covered = 1 / size, 0.0
    for _ in range(100):
        covered = slope = 0.0
        for gene in genes:
            count = strata.counts[gene, stratum]
            slope, covered = slope + count * (1 - covered - slope * inverse), covered + count * inverse * (1 - covered)
        excess = size * inverse - covered - tilt * (1 - covered)
        step = excess / (size - (1 - tilt) * slope)
        if not (excess > 0 and step > 1e-6 * inverse):
            break
        inverse -= step
    return max(np.floor(1 / inverse), float(size)), covered / inverse


@inlined
def _log_choices(population: float, size: int, count: int) -> float:
    """log C(population, count) / C(size, count), by products, as log-gammas of a vast population would cancel."""
    total, above, below = 0.0, 1.0, 1.0
    for taken in range(count if population > size else 0):
        above, below = above * (population - taken), below * (size - taken)
        if above > 1e250:
            total, above, below = total + math.log(above / below), 1.0, 1.0
    return total + math.log(above / below)


@kernel
def _fill_stratum(
    strata: Strata, genes: np.ndarray, stratum: int, tilt: float, work: np.ndarray
) -> tuple[Window, int, float]:
    """The stratum's tilted chances, over their sum. Returns their window, then a and b: the sum is tilt^a e^b."""
    size, chances, altered, log_sum = strata.sizes[stratum], work[_STRATUM], 0, 0.0
    population, covered = _population(strata, genes, stratum, tilt)
    chances[0], window = 1, (0, 1)
    for gene in genes:
        count = strata.counts[gene, stratum]
        if altered and count:
            window = _add_gene(population, altered, count, window, work)
        altered, log_sum = altered + count, log_sum + _log_choices(population, size, count)
    low, high = max(window[0], altered - size), window[1]
    centre = min(max(int(altered - covered), low), high - 1)
    total, rising, falling = chances[centre], 1.0, 1.0
    for k in range(centre + 1, high):
        rising *= tilt * (population - altered + k) / (size - altered + k)
        chances[k] *= rising
        total += chances[k]
    for k in range(centre, low, -1):
        falling *= (size - altered + k) / (tilt * (population - altered + k))
        chances[k - 1] *= falling
        total += chances[k - 1]
    for k in range(low, high):
        chances[k] /= total
    return (
        _trimmed(chances, low, high),
        centre,
        log_sum - _log_choices(population, size, altered - centre) + math.log(total),
    )


@inlined
def _convolve(work: np.ndarray, earlier: Window, own: Window, most: int) -> Window:
    """Convolve the strata so far with this one, up to the overlap `most`."""
    for k in range(own[0], min(own[1], most + 1 - earlier[0])):
        chances = work[_STRATA, earlier[0] : min(earlier[1], most + 1 - k)]
        _add_multiple(work[_STRATA + 1, earlier[0] + k :], work[_STRATUM, k], chances)
    return _take_partner(work, _STRATA, earlier[0] + own[0], min(earlier[1] + own[1] - 1, most + 1))


@kernel
def _tilted_tail(
    strata: Strata, genes: np.ndarray, overlap: int, log_tilt: float, work: np.ndarray
) -> tuple[float, float, float, float]:
    """p as a sum of tilted chances, the log of the factor that it lacks, and the tilted mean and variance."""
    tilt, power, log_factor, mean, variance = math.exp(log_tilt), -overlap, 0.0, 0.0, 0.0
    work[_STRATA, 0], window = 1, (0, 1)
    for stratum in range(len(strata.sizes)):
        own, centre, log_sum = _fill_stratum(strata, genes, stratum, tilt, work)
        shift = squares = 0.0
        for k in range(own[0], own[1]):
            shift, squares = shift + work[_STRATUM, k] * (k - centre), squares + work[_STRATUM, k] * (k - centre) ** 2
        mean, variance = mean + centre + shift, variance + squares - shift**2
        window, power, log_factor = _convolve(work, window, own, overlap), power + centre, log_factor + log_sum
    total = 0.0
    for k in range(window[0], window[1]):
        total = total * tilt + work[_STRATA, k]
    return total * tilt ** (overlap + 1 - window[1]), log_factor + power * log_tilt, mean, variance


@kernel
def coverage_log_p(strata: Strata, genes: np.ndarray, overlap: int, work: np.ndarray) -> float:
    """log P(the overlap of `genes` is at most `overlap`) when each is shuffled within strata."""
    mean, least, greatest = 0.0, 0, 0
    for stratum in range(len(strata.sizes)):
        size, untouched, altered, commonest = strata.sizes[stratum], 1.0, 0, 0
        for gene in genes:
            count = strata.counts[gene, stratum]
            untouched, altered, commonest = untouched * (1 - count / size), altered + count, max(commonest, count)
        mean, least, greatest = (
            mean + altered - size * (1 - untouched),
            least + max(altered - size, 0),
            greatest + altered - commonest,
        )
    if overlap >= greatest:
        return 0.0
    wanted, low, high = overlap - least + 0.5, _LEAST_LOG_TILT, 0.0
    log_tilt = math.log(wanted / max(mean - least, wanted))
    for _ in range(100):
        total, log_factor, mean, variance = _tilted_tail(strata, genes, overlap, log_tilt, work)
        if total > _ENOUGH:
            return min(math.log(total) + log_factor, 0.0)
        low, high = (low, log_tilt) if mean > overlap else (log_tilt, high)
        log_tilt += np.log(wanted / (mean - least)) * (mean - least) / variance  # Newton's, on the log of the mean
        log_tilt = log_tilt if low < log_tilt < high else (low + high) / 2
    return np.nan
