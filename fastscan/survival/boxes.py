"""Brackets on the sums of a whole box of triplets, and what they settle.

Neighbouring genes form *bundles*. A bundle's *core* are the patients altered in all its genes, its *hull*
those altered in any, and its *fringe* the difference. A *box* is a bundle of first genes (or one first gene), a
bundle of second genes and one third gene. Each genotype of each of its triplets holds the patients who have that
genotype for certain (by the cores for a 1, outside the hulls for a 0), and none who cannot have it. That brackets
all their sums, and the brackets mostly settle both how many tests the box has and that none of them is a hit.
"""

from typing import NamedTuple

import numpy as np

from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import (
    ALL_LANES,
    LANES,
    Vector,
    broadcast,
    fma,
    less,
    load,
    lowest_bit,
    maximum,
    popcount,
    store,
    to_float,
    without_lowest,
)
from fastscan.survival.model import GROUPS
from fastscan.survival.screens import (
    DEATHS_HIGH,
    DEATHS_LOW,
    EXPOSURE_HIGH,
    EXPOSURE_LOW,
    corner,
    first_screen,
    second_screen,
)
from fastscan.survival.sweep import DEATHS, EXPOSURE, FIRST_COLUMN, ROUNDING, Panel

LARGEST_BUNDLE = 32
# Rows of `Sweeps.sums`. BUNDLES has the four intersections of the first bundle's core or hull with the second's
# core or fringe, and ONE_FIRST the two of one first gene with those. SECONDS has the second bundle's core and
# hull and then its genes; FIRSTS has the same for each first bundle of the tile in turn.
BUNDLES, ROLLING, ALL_PATIENTS, NOBODY, ONE_FIRST, SECONDS = 0, 4, 5, 6, 7, 9
FIRSTS = SECONDS + 2 + LARGEST_BUNDLE
#: Brings integer exposures to the size of death counts, so that no product leaves float32's range.
_SCALE = 2.0**-20


class Rules(NamedTuple):
    regions: np.ndarray  # int64[1 + genes]
    types: int  # bit t: type t is tested
    sides: int  # bit s: hits on side s are wanted
    min_deaths: int
    slack: float
    deaths_suffice: bool
    floor: float


class Scratch(NamedTuple):
    cells: np.ndarray  # float32[4, 8, LANES]: see screens.py
    #: int64[2, 8]: for each genotype, the lanes that surely, and that possibly, have a test's minimum.
    enough: np.ndarray
    #: int64[3, vectors, 2]: the vectors that are open after 0, 1 and 2 screens, with the sides that may hold a hit.
    open_vectors: np.ndarray
    best_keys: np.ndarray  # int64[slots]: a cache of the best LR for a tuple of regions and a type
    best_values: np.ndarray


class Box(NamedTuple):
    """The first and second genes of a vector of boxes, and their rows of the sums."""

    first_row: int
    second_row: int  # of the first of the second genes
    both_row: int
    #: 1 for a bundle of first genes, whose hull follows its core; 0 for one gene, which is both.
    wide: int
    firsts: tuple[int, int]
    seconds: tuple[int, int]


@inlined
def quadrants(
    sums: np.ndarray, both: Vector, first: int, second: int, kind: int, column: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """Sums for the states 00, 01, 10 and 11 of two sets, by inclusion and exclusion."""
    in_first, only_second = load(sums, (first, kind, column)), load(sums, (second, kind, column)) - both
    return load(sums, (ALL_PATIENTS, kind, column)) - in_first - only_second, only_second, in_first - both, both


@inlined
def _box_states(
    sums: np.ndarray, box: Box, envelopes: int, kind: int, column: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """`quadrants`, with the genes replaced by the envelopes that two bits name: 0 for a core and 1 for a hull."""
    first_hull, second_hull = envelopes >> 1 & box.wide, envelopes & 1
    both = load(sums, (box.both_row + 2 * first_hull, kind, column))
    if second_hull:
        both += load(sums, (box.both_row + 2 * first_hull + 1, kind, column))
    return quadrants(sums, both, box.first_row + first_hull, SECONDS + second_hull, kind, column)


@inlined
def _box_pair(sums: np.ndarray, box: Box, envelopes: int, state: int, kind: int, column: int) -> tuple[Vector, Vector]:
    """Sums of genotypes (state, 0) and (state, 1)."""
    altered = _box_states(sums, box, envelopes, kind, column)[state]
    return _box_states(sums, box, envelopes, kind, 0)[state] - altered, altered


@inlined
def set_cell(
    rules: Rules, scratch: Scratch, genotype: int, deaths: tuple[Vector, Vector], exposure: tuple[Vector, Vector]
) -> None:
    """Record one genotype's brackets, each given as (low, high)."""
    cells, too_few, none = scratch.cells, broadcast(np.int32(rules.min_deaths - 1)), broadcast(np.int32(0))
    scratch.enough[0, genotype] = less(too_few, deaths[0]) & less(none, exposure[0])
    scratch.enough[1, genotype] = less(too_few, deaths[1]) & less(none, exposure[1])
    store(cells, (DEATHS_LOW, genotype, 0), to_float(maximum(deaths[0], broadcast(np.int32(rules.min_deaths)))))
    store(cells, (DEATHS_HIGH, genotype, 0), to_float(deaths[1]))
    slack = np.float32(rules.slack * _SCALE)
    low = fma(to_float(exposure[0]), broadcast(np.float32((1 - ROUNDING) * _SCALE)), broadcast(-slack))
    high = fma(to_float(exposure[1]), broadcast(np.float32((1 + ROUNDING) * _SCALE)), broadcast(slack))
    store(cells, (EXPOSURE_LOW, genotype, 0), maximum(low, broadcast(np.float32(0))))
    store(cells, (EXPOSURE_HIGH, genotype, 0), high)


@inlined
def _testable(enough: np.ndarray, which: int, test: int) -> int:
    g0, g1, g2, g3 = GROUPS[test, 0], GROUPS[test, 1], GROUPS[test, 2], GROUPS[test, 3]
    return (enough[which, g0] & enough[which, g3]) & (enough[which, g1] & enough[which, g2])


@inlined
def count_tests(rules: Rules, enough: np.ndarray, which: int, lanes: int) -> int:
    everywhere = lanes
    for genotype in range(8):
        everywhere &= enough[which, genotype]
    if everywhere == lanes:
        return popcount(lanes) * popcount(rules.types)
    count = 0
    for test in range(12):
        count += popcount(_testable(enough, which, test) & lanes & -(rules.types >> test & 1))
    return count


@inlined
def surviving_lanes(rules: Rules, scratch: Scratch, side: int, lanes: int) -> int:
    """The lanes where this side may have a test that reaches the floor."""
    floor = broadcast(np.float32(rules.floor))
    s0, s1, s2, s3, u, v = corner(scratch.cells, side)
    lanes &= first_screen(s0, s1, s2, s3, u, v, floor) & _testable(scratch.enough, 1, side >> 1)
    return lanes & second_screen(s0, s1, s2, s3, u, v, floor) if lanes else 0


@inlined
def lanes_after(panel: Panel, vector: int, gene: int) -> int:
    """The lanes of a vector that hold a gene of the panel later than `gene`."""
    offset = vector * LANES - FIRST_COLUMN
    low, high = min(max(panel.passed[gene] - offset, 0), LANES), min(len(panel.genes) - offset, LANES)
    return ALL_LANES >> low << low & ALL_LANES >> (LANES - high)


@inlined
def set_deaths(rules: Rules, scratch: Scratch, which: int, state: int, deaths: tuple[Vector, Vector]) -> None:
    """All that a count needs of genotypes (state, 0) and (state, 1), where deaths suffice."""
    too_few = broadcast(np.int32(rules.min_deaths - 1))
    scratch.enough[which, 2 * state] = less(too_few, deaths[0])
    scratch.enough[which, 2 * state + 1] = less(too_few, deaths[1])


@inlined
def _bracket_deaths(rules: Rules, sums: np.ndarray, scratch: Scratch, box: Box, column: int) -> None:
    for state in range(4):
        set_deaths(rules, scratch, 0, state, _box_pair(sums, box, 3 - state, state, DEATHS, column))
        set_deaths(rules, scratch, 1, state, _box_pair(sums, box, state, state, DEATHS, column))


@inlined
def _bracket_sums(rules: Rules, sums: np.ndarray, scratch: Scratch, box: Box, column: int) -> None:
    for state in range(4):
        fewest = _box_pair(sums, box, 3 - state, state, DEATHS, column)
        most = _box_pair(sums, box, state, state, DEATHS, column)
        least = _box_pair(sums, box, 3 - state, state, EXPOSURE, column)
        greatest = _box_pair(sums, box, state, state, EXPOSURE, column)
        set_cell(rules, scratch, 2 * state, (fewest[0], most[0]), (least[0], greatest[0]))
        set_cell(rules, scratch, 2 * state + 1, (fewest[1], most[1]), (least[1], greatest[1]))


@kernel
def screen_boxes(
    panel: Panel, rules: Rules, sums: np.ndarray, scratch: Scratch, box: Box, level: int, count: int
) -> tuple[int, int]:
    """Of the `count` vectors that are open at `level`, list one level on those that stay open.

    Returns their number, and the tests in the others. Every first gene must come before every second.
    """
    listed, pairs = scratch.open_vectors, (box.firsts[1] - box.firsts[0]) * (box.seconds[1] - box.seconds[0])
    kept = tests = 0
    for index in range(count):
        vector, sides = listed[level, index, 0], listed[level, index, 1]
        lanes = lanes_after(panel, vector, box.seconds[0])
        if lanes == lanes_after(panel, vector, box.seconds[1] - 1):
            if only_counted(rules, sides):
                _bracket_deaths(rules, sums, scratch, box, vector * LANES)
            else:
                _bracket_sums(rules, sums, scratch, box, vector * LANES)
            sure, possible = count_tests(rules, scratch.enough, 0, lanes), count_tests(rules, scratch.enough, 1, lanes)
            sides = _open_sides(rules, scratch, sides, lanes) if possible else 0
            if sure == possible and not sides:
                tests += sure * pairs
                continue
        listed[level + 1, kept, 0], listed[level + 1, kept, 1] = vector, sides
        kept += 1
    return kept, tests


@inlined
def only_counted(rules: Rules, sides: int) -> bool:
    """Whether a vector that is open needs no exposures: it has no hit, and only its number of tests is in doubt."""
    return rules.deaths_suffice and not sides


@inlined
def _open_sides(rules: Rules, scratch: Scratch, sides: int, lanes: int) -> int:
    """Those of `sides` that may have a hit. The first screen has a loop of its own, which needs no branch."""
    floor, doubtful, still_open = broadcast(np.float32(rules.floor)), 0, 0
    while sides:
        side, sides = lowest_bit(sides), without_lowest(sides)
        s0, s1, s2, s3, u, v = corner(scratch.cells, side)
        doubtful |= (
            first_screen(s0, s1, s2, s3, u, v, floor) & lanes & _testable(scratch.enough, 1, side >> 1) != 0
        ) << side
    while doubtful:
        side, doubtful = lowest_bit(doubtful), without_lowest(doubtful)
        s0, s1, s2, s3, u, v = corner(scratch.cells, side)
        still_open |= (
            second_screen(s0, s1, s2, s3, u, v, floor) & lanes & _testable(scratch.enough, 1, side >> 1) != 0
        ) << side
    return still_open
