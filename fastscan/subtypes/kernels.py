"""Sums of per-person weights over two-bit genotypes, in float32.

Four people have only 81 combinations of dosages. So the sums of their rows are tabulated once for a batch of
variants, and each variant then adds one row for every four people. Missing calls are added apart.
"""

import numpy as np

from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import LANES, broadcast, fma, load, lowest_bit, peek, popcount, store, without_lowest

#: People in one word of genotypes, and the groups of four in it.
WORD_PEOPLE, _GROUPS = 32, 8
#: Columns are summed in strips of one cache line, so that a word's combinations stay in the first-level cache.
STRIP = 16
_COMBINATIONS = 3**4
SCRATCH = _GROUPS * _COMBINATIONS * STRIP
_LOW_BITS, _FIRST_DIGITS = 0x5555555555555555, 0x0303030303030303


@kernel
def count_codes(words: np.ndarray, analysed: np.ndarray, counts: np.ndarray) -> None:
    """counts[variant, code] for codes 1 to 3. `analysed` has the low bit of each person who counts."""
    for variant in range(len(words)):
        low = high = both = 0
        for word in range(words.shape[1]):
            ones, twos = words[variant, word] & analysed[word], words[variant, word] >> 1 & analysed[word]
            low, high, both = low + popcount(ones), high + popcount(twos), both + popcount(ones & twos)
        counts[variant, 1], counts[variant, 2], counts[variant, 3] = low - both, high - both, both


@kernel
def number_combinations(words: np.ndarray, flipped: np.ndarray, combinations: np.ndarray) -> None:
    """Each byte of combinations[word, variant] reads four dosages as digits in base 3. A missing call is 0.

    The dosage counts the other allele where `flipped`.
    """
    for variant in range(len(words)):
        for word in range(words.shape[1]):
            low, high = words[variant, word] & _LOW_BITS, words[variant, word] >> 1 & _LOW_BITS
            homozygous = low & high if flipped[variant] else _LOW_BITS ^ (low | high)
            digits = high & ~low | homozygous << 1
            numbers = 0
            # A byte ends at most 80, so no sum reaches the sign bit. Numba leaves signed overflow undefined.
            for shift in (6, 4, 2, 0):
                numbers = 3 * numbers + (digits >> shift & _FIRST_DIGITS)
            combinations[word, variant] = numbers


@inlined
def _tabulate(table: np.ndarray, first_person: int, column: int, double: float, scratch: np.ndarray) -> None:
    """The sums for every combination of each group of a word. A dosage of 2 counts `double`."""
    for group in range(_GROUPS):
        start, known = group * _COMBINATIONS * STRIP, STRIP
        for person in range(first_person + 4 * group, first_person + 4 * group + 4):
            for offset in range(0, STRIP, LANES):
                once = load(table, (person, column + offset))
                twice = once * broadcast(np.float32(double))
                for at in range(start + offset, start + known, STRIP):
                    others = load(scratch, at)
                    store(scratch, at + known, others + once)
                    store(scratch, at + 2 * known, others + twice)
            known *= 3


@kernel
def add_calls(combinations: np.ndarray, table: np.ndarray, squared: int, scratch: np.ndarray, sums: np.ndarray) -> None:
    """Add each person's row of `table` to sums[strip, variant * STRIP], times the dosage.

    The first `squared` strips take the dosage's square. `scratch` is SCRATCH zeros.
    """
    for strip in range(len(sums)):
        own = sums[strip]
        for word in range(len(combinations)):
            _tabulate(table, WORD_PEOPLE * word, strip * STRIP, 4.0 if strip < squared else 2.0, scratch)
            for variant in range(combinations.shape[1]):
                numbers = peek(combinations, (word, variant))
                for offset in range(0, STRIP, LANES):
                    total = load(scratch, (numbers & 0xFF) * STRIP + offset)
                    for group in range(1, _GROUPS):
                        total += load(scratch, (group * _COMBINATIONS + (numbers >> 8 * group & 0xFF)) * STRIP + offset)
                    store(own, variant * STRIP + offset, load(own, variant * STRIP + offset) + total)


@kernel
def add_missing(
    words: np.ndarray, analysed: np.ndarray, means: np.ndarray, table: np.ndarray, squared: int, sums: np.ndarray
) -> None:
    """Likewise for sums[variant] and the people without a call, whose dosage is `means[variant]`."""
    for variant in range(len(words)):
        for word in range(words.shape[1]):
            people = words[variant, word] & ~(words[variant, word] >> 1) & analysed[word]
            while people:
                person, people = WORD_PEOPLE * word + (lowest_bit(people) >> 1), without_lowest(people)
                for column in range(0, table.shape[1], LANES):
                    weight = broadcast(means[variant] * means[variant] if column < squared * STRIP else means[variant])
                    at = variant, column
                    store(sums, at, fma(weight, load(table, (person, column)), load(sums, at)))
