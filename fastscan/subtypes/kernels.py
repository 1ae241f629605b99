"""Sums of per-person weights over two-bit genotypes, in float32.

The score test does not change when a constant is taken from the dosage, so each variant's commonest genotype
is made 0 and those people cost nothing. The rest add their row of the table, a strip of columns at a time.
"""

import numpy as np

from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import (
    LANES,
    Vector,
    broadcast,
    fma,
    load,
    lowest_bit,
    peek,
    popcount,
    store,
    without_lowest,
)

#: People in one word of genotypes. Their rows of a strip fit the first-level cache.
WORD_PEOPLE = 32
#: A strip's sums stay in registers: one vector that takes squared dosages, then up to three groups of four.
GROUP = 4 * LANES
STRIP = LANES + 3 * GROUP
#: Variants whose sums stay in the second-level cache while the whole table passes by.
_BATCH = 512
LOW_BITS = 0x5555555555555555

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
def _load_group(array: np.ndarray, row: int, group: int) -> Four:
    at = row * STRIP + LANES + group * GROUP
    return load(array, at), load(array, at + LANES), load(array, at + 2 * LANES), load(array, at + 3 * LANES)


@inlined
def _store_group(array: np.ndarray, row: int, group: int, four: Four) -> None:
    for index in range(4):
        store(array, row * STRIP + LANES + group * GROUP + index * LANES, four[index])


@inlined
def _added(sums: Four, weight: Vector, terms: Four) -> Four:
    return (
        fma(weight, terms[0], sums[0]),
        fma(weight, terms[1], sums[1]),
        fma(weight, terms[2], sums[2]),
        fma(weight, terms[3], sums[3]),
    )


@inlined
def _add_word(
    codes: int,
    people: int,
    variant: int,
    first_person: int,
    dosages: np.ndarray,
    strip: np.ndarray,
    groups: int,
    sums: np.ndarray,
) -> None:
    squared = load(sums, variant * STRIP)
    a, b, c = _load_group(sums, variant, 0), _load_group(sums, variant, 1), _load_group(sums, variant, 2)
    while people:
        bit, people = lowest_bit(people), without_lowest(people)
        person, at = first_person + (bit >> 1), 8 * variant + (codes >> bit & 3)
        weight = broadcast(peek(dosages, at))
        squared = fma(broadcast(peek(dosages, at + 4)), load(strip, person * STRIP), squared)
        a = _added(a, weight, _load_group(strip, person, 0))
        if groups > 1:
            b = _added(b, weight, _load_group(strip, person, 1))
        if groups > 2:
            c = _added(c, weight, _load_group(strip, person, 2))
    store(sums, variant * STRIP, squared)
    _store_group(sums, variant, 0, a)
    if groups > 1:
        _store_group(sums, variant, 1, b)
    if groups > 2:
        _store_group(sums, variant, 2, c)


@kernel
def add_rows(
    words: np.ndarray,
    analysed: np.ndarray,
    usual: np.ndarray,
    dosages: np.ndarray,
    strip: np.ndarray,
    groups: int,
    sums: np.ndarray,
) -> None:
    """Add each person's row of `strip` to each variant's row of `sums`, times the dosage or its square.

    `words` are [word, variant]. `usual[variant]` repeats the code whose dosage is 0. The flat `dosages` hold
    each variant's four dosages by code and then their squares. `strip` and `sums` are flat rows of STRIP.
    """
    for start in range(0, words.shape[1], _BATCH):
        for word in range(len(words)):
            for variant in range(start, min(start + _BATCH, words.shape[1])):
                codes = peek(words, (word, variant))
                differing = codes ^ peek(usual, variant)
                people = (differing | differing >> 1) & peek(analysed, word)
                # Spelt out, so that each copy of the loop is compiled for a constant number of groups.
                if people and groups == 3:
                    _add_word(codes, people, variant, WORD_PEOPLE * word, dosages, strip, 3, sums)
                elif people and groups == 2:
                    _add_word(codes, people, variant, WORD_PEOPLE * word, dosages, strip, 2, sums)
                elif people:
                    _add_word(codes, people, variant, WORD_PEOPLE * word, dosages, strip, 1, sums)
