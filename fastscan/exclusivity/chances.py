"""What both tails of the exact test share: strata, and rows that hold the chances of each overlap.

The *overlap* of a set is its number of alterations less the number of patients covered.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from fastscan.numerics.jit import inlined

#: A row's chances add up to about 1. Those under the first are dropped, and a sum over the second is then exact.
NEGLIGIBLE, ENOUGH = 1e-26, 1e-9
# Rows of the workspace. Those that alternate have a partner in the next row.
STRATUM, STRATA, GENE, NUMBERS = 0, 2, 4, 6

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
    work = np.zeros((NUMBERS + 1, np.sort(strata.counts.sum(axis=1))[-size:].sum() + 4))
    work[NUMBERS] = np.arange(work.shape[1])
    return work


@inlined
def trimmed(chances: np.ndarray, low: int, high: int) -> Window:
    while high - low > 1 and chances[low] < NEGLIGIBLE:
        low += 1
    while high - low > 1 and chances[high - 1] < NEGLIGIBLE:
        high -= 1
    return low, high


@inlined
def add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] += factor * source[index]


@inlined
def take_partner(work: np.ndarray, row: int, low: int, high: int) -> Window:
    """Move the sums in a row's partner to the row. The partner is left all zero."""
    for k in range(low, high):
        work[row, k], work[row + 1, k] = work[row + 1, k], 0
    return trimmed(work[row], low, high)


@inlined
def next_ratio(population: float, union: int, count: int, overlap: int) -> float:
    """The hypergeometric chance of overlap + 1 over that of overlap."""
    return float(union - overlap) * (count - overlap) / ((overlap + 1) * (population - union - count + overlap + 1))


@inlined
def convolve(work: np.ndarray, earlier: Window, own: Window, most: int) -> Window:
    """Convolve the strata so far with this one, up to the overlap `most`."""
    for k in range(own[0], min(own[1], most + 1 - earlier[0])):
        chances = work[STRATA, earlier[0] : min(earlier[1], most + 1 - k)]
        add_multiple(work[STRATA + 1, earlier[0] + k :], work[STRATUM, k], chances)
    return take_partner(work, STRATA, earlier[0] + own[0], min(earlier[1] + own[1] - 1, most + 1))


@inlined
def log_hypergeometric(table: np.ndarray, size: int, union: int, count: int, overlap: int) -> float:
    """The log of the chance that `count` of `size` patients share `overlap` with `union` others."""
    margins = table[union] + table[size - union] + table[count] + table[size - count] - table[size]
    cells = table[overlap] + table[union - overlap] + table[count - overlap] + table[size - union - count + overlap]
    return margins - cells


@inlined
def overlap_range(strata: Strata, genes: np.ndarray) -> tuple[float, int, int]:
    """The mean, the least and the greatest overlap under shuffling."""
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
    return mean, least, greatest


@inlined
def stratum_moments(work: np.ndarray, window: Window, centre: int) -> tuple[float, float]:
    """The mean and variance of the stratum's row."""
    shift = squares = 0.0
    for k in range(window[0], window[1]):
        shift, squares = shift + work[STRATUM, k] * (k - centre), squares + work[STRATUM, k] * (k - centre) ** 2
    return centre + shift, squares - shift**2
