"""Sums of per-person weights over two-bit genotypes, in float32.

The score test does not change when a constant is taken from the dosage, so each variant's commonest genotype
is made 0 and those people cost nothing. The rest add their row of the table, a strip of columns at a time.
"""

import numpy as np

from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import LANES, Vector, broadcast, fma, load, lowest_bit, popcount, store, without_lowest

#: People in one word of genotypes. Their rows of a strip fit the first-level cache.
WORD_PEOPLE = 32
#: Columns whose sums stay in registers: three groups of four vectors.
STRIP = 12 * LANES
#: Variants whose sums stay in the second-level cache while the whole table passes by.
_BATCH = 256
_LOW_BITS = 0x5555555555555555

Four = tuple[Vector, Vector, Vector, Vector]


@kernel
def count_codes(words: np.ndarray, analysed: np.ndarray, counts: np.ndarray) -> None:
    """counts[variant, code] for codes 1 to 3. `analysed` has the low bit of each person who counts."""
    for variant in range(len(words)):
        low = high = both = 0
        for word in range(words.shape[1]):
            ones, twos = words[variant, word] & analysed[word], words[variant, word] >> 1 & analysed[word]
            low, high, both = low + popcount(ones), high + popcount(twos), both + popcount(ones & twos)
        counts[variant, 1], counts[variant, 2], counts[variant, 3] = low - both, high - both, both


@inlined
def _load_four(array: np.ndarray, row: int, column: int) -> Four:
    return (
        load(array, (row, column)),
        load(array, (row, column + LANES)),
        load(array, (row, column + 2 * LANES)),
        load(array, (row, column + 3 * LANES)),
    )


@inlined
def _store_four(array: np.ndarray, row: int, column: int, four: Four) -> None:
    for index in range(4):
        store(array, (row, column + index * LANES), four[index])


@inlined
def _added(sums: Four, weight: Vector, terms: Four) -> Four:
    return (
        fma(weight, terms[0], sums[0]),
        fma(weight, terms[1], sums[1]),
        fma(weight, terms[2], sums[2]),
        fma(weight, terms[3], sums[3]),
    )


@kernel
def add_rows(
    words: np.ndarray, analysed: np.ndarray, usual: np.ndarray, weights: np.ndarray, table: np.ndarray, sums: np.ndarray
) -> None:
    """Add to sums[variant] each person's row of `table` times weights[variant, the person's code].

    `usual[variant]` is the code whose weight is 0. The table's width is a multiple of 4 * LANES.
    """
    width = table.shape[1]
    for start in range(0, len(words), _BATCH):
        for column in range(0, width, STRIP):
            groups = min(width - column, STRIP) // (4 * LANES)
            for word in range(words.shape[1]):
                for variant in range(start, min(start + _BATCH, len(words))):
                    codes = words[variant, word]
                    differing = codes ^ usual[variant]
                    people = (differing | differing >> 1) & analysed[word]
                    a = b = c = _load_four(sums, variant, column)
                    if groups > 1:
                        b = _load_four(sums, variant, column + 4 * LANES)
                    if groups > 2:
                        c = _load_four(sums, variant, column + 8 * LANES)
                    while people:
                        bit, people = lowest_bit(people), without_lowest(people)
                        person, weight = WORD_PEOPLE * word + (bit >> 1), broadcast(weights[variant, codes >> bit & 3])
                        a = _added(a, weight, _load_four(table, person, column))
                        if groups > 1:
                            b = _added(b, weight, _load_four(table, person, column + 4 * LANES))
                        if groups > 2:
                            c = _added(c, weight, _load_four(table, person, column + 8 * LANES))
                    _store_four(sums, variant, column, a)
                    if groups > 1:
                        _store_four(sums, variant, column + 4 * LANES, b)
                    if groups > 2:
                        _store_four(sums, variant, column + 8 * LANES, c)
