"""The triplet scan of one tile: whole boxes first, then the triplets of the boxes that stay open.

Neighbouring genes form *bundles*. A bundle's *core* are the patients altered in all its genes, and its
*hull* those altered in any. A *box* is a bundle of first genes, a bundle of second genes and one third
gene. Each genotype of each of its triplets holds the patients who have that genotype for certain (by the
cores for a 1, outside the hulls for a 0), and none who cannot have it. That brackets all their sums, and
the brackets mostly settle both how many tests the box has and that none of them is a hit.
"""

from typing import NamedTuple

import numpy as np

from fastscan.engine.top_hits import TIE_MARGIN
from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import (
    ALL_LANES,
    LANES,
    Vector,
    broadcast,
    fma,
    lane,
    less,
    load,
    lowest_bit,
    maximum,
    popcount,
    store,
    to_float,
    without_lowest,
)
from fastscan.survival.model import EVERYONE, GROUPS, Patients, group_sums, likelihood_ratio
from fastscan.survival.screens import (
    DEATHS_HIGH,
    DEATHS_LOW,
    EXPOSURE_HIGH,
    EXPOSURE_LOW,
    SIDES,
    corner,
    first_screen,
    second_screen,
)
from fastscan.survival.sweep import (
    DEATHS,
    EXPOSURE,
    FIRST_COLUMN,
    ROUNDING,
    Panel,
    Sweeps,
    add_deaths,
    add_exposure,
    copy_row,
    list_bits,
    move,
)

LARGEST_BUNDLE = 16
CORE, HULL = 0, 1
# Rows of `Sweeps.sums`. Rows 0 to 3 are a box's (core or hull) and (core or hull). SECONDS has the second
# bundle's core and hull and then its genes; FIRSTS has the same for each first bundle of the tile in turn.
ROLLING, ALL_PATIENTS, SECONDS = 4, 5, 6
FIRSTS = SECONDS + 2 + LARGEST_BUNDLE
#: Brings integer exposures to the size of death counts, so that no product leaves float32's range.
_SCALE = 2.0**-20
_UNDECIDED = 1 << 24


class Bundles(NamedTuple):
    starts: np.ndarray  # int64[bundles + 1]: each bundle's first gene
    envelopes: np.ndarray  # int64[bundles, 2, words]: core and hull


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
    enough: (
        np.ndarray
    )  # int64[2, 8]: for each genotype, the lanes that surely, and that possibly, have a test's minimum
    open_vectors: np.ndarray  # int64[vectors, 2]: a vector of the box, and its sides that may hold a hit
    best_keys: np.ndarray  # int64[slots]: a cache of the best LR for a tuple of regions and a type
    best_values: np.ndarray


class Found(NamedTuple):
    tests: np.ndarray  # int32[capacity, 4]: first, second, third, type
    statistics: np.ndarray
    totals: np.ndarray  # int64[2]: hits in the arrays above, and tests done
    limit: int  # the kernel pauses once it has this many hits


@inlined
def _quadrants(
    sums: np.ndarray, both: Vector, first: int, second: int, kind: int, column: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """Sums for the states 00, 01, 10 and 11 of two sets, by inclusion and exclusion."""
    in_first, only_second = load(sums, (first, kind, column)), load(sums, (second, kind, column)) - both
    return load(sums, (ALL_PATIENTS, kind, column)) - in_first - only_second, only_second, in_first - both, both


@inlined
def _box_pair(
    sums: np.ndarray, first: int, envelopes: int, state: int, kind: int, column: int
) -> tuple[Vector, Vector]:
    """Sums of genotypes (state, 0) and (state, 1), with the envelopes named by two bits standing for the genes."""
    first, second = first + (envelopes >> 1), SECONDS + (envelopes & 1)
    total = _quadrants(sums, load(sums, (envelopes, kind, 0)), first, second, kind, 0)[state]
    altered = _quadrants(sums, load(sums, (envelopes, kind, column)), first, second, kind, column)[state]
    return total - altered, altered


@inlined
def _set_cell(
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
def _count_tests(rules: Rules, enough: np.ndarray, which: int, lanes: int) -> int:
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
def _survivors(rules: Rules, scratch: Scratch, side: int, lanes: int) -> int:
    """The lanes where this side may have a test that reaches the floor."""
    floor = broadcast(np.float32(rules.floor))
    s0, s1, s2, s3, u, v = corner(scratch.cells, side)
    lanes &= first_screen(s0, s1, s2, s3, u, v, floor) & _testable(scratch.enough, 1, side >> 1)
    return lanes & second_screen(s0, s1, s2, s3, u, v, floor) if lanes else 0


@inlined
def _lanes_after(panel: Panel, vector: int, gene: int) -> int:
    """The lanes of a vector that hold a gene of the panel later than `gene`."""
    offset = panel.start + vector * LANES - FIRST_COLUMN
    low, high = min(max(gene + 1 - offset, 0), LANES), min(panel.stop - offset, LANES)
    return ALL_LANES >> low << low & ALL_LANES >> (LANES - high)


@kernel
def screen_boxes(
    panel: Panel,
    rules: Rules,
    sums: np.ndarray,
    scratch: Scratch,
    first_row: int,
    pairs: int,
    seconds: tuple[int, int],
    settles: bool,
) -> tuple[int, int]:
    """List the vectors of boxes that stay open. Returns their number, and the tests in the others.

    `pairs` is the number of (first, second) pairs in a box. Unless `settles`, every vector stays open.
    """
    count = tests = 0
    for vector in range(FIRST_COLUMN // LANES, panel.vectors):
        lanes, column = _lanes_after(panel, vector, seconds[0]), vector * LANES
        if not lanes:
            continue
        sides = rules.sides | _UNDECIDED
        if settles and lanes == _lanes_after(panel, vector, seconds[1] - 1):
            for state in range(4):
                fewest = _box_pair(sums, first_row, 3 - state, state, DEATHS, column)
                most = _box_pair(sums, first_row, state, state, DEATHS, column)
                least = _box_pair(sums, first_row, 3 - state, state, EXPOSURE, column)
                greatest = _box_pair(sums, first_row, state, state, EXPOSURE, column)
                _set_cell(rules, scratch, 2 * state, (fewest[0], most[0]), (least[0], greatest[0]))
                _set_cell(rules, scratch, 2 * state + 1, (fewest[1], most[1]), (least[1], greatest[1]))
            sure, possible = (
                _count_tests(rules, scratch.enough, 0, lanes),
                _count_tests(rules, scratch.enough, 1, lanes),
            )
            sides = 0 if sure == possible else _UNDECIDED
            for side in range(24 if possible else 0):
                if rules.sides >> side & 1 and _survivors(rules, scratch, side, lanes):
                    sides |= 1 << side
            tests += 0 if sides else sure * pairs
        if sides:
            scratch.open_vectors[count, 0], scratch.open_vectors[count, 1] = vector, sides & ~_UNDECIDED
            count += 1
    return count, tests


@kernel
def record_hits(
    patients: Patients, rules: Rules, scratch: Scratch, found: Found, genes: tuple[int, int, int], side: int, lanes: int
) -> None:
    """Test exactly the survivors, in `lanes` from gene `genes[2]`, that may also beat their regions' best."""
    first, second, test = genes[0], genes[1], side >> 1
    c0, c1, c2, c3, u, v = corner(scratch.cells, side)
    regions, base = rules.regions, len(rules.regions)
    while lanes:
        at, lanes = lowest_bit(lanes), without_lowest(lanes)
        third = genes[2] + at
        key = ((regions[first] * base + regions[second]) * base + regions[third]) * 12 + test
        slot = key % len(scratch.best_keys)
        best = scratch.best_values[slot] if scratch.best_keys[slot] == key else 0.0
        floor = max(rules.floor, best * (1 - TIE_MARGIN))
        bound = likelihood_ratio(
            np.float64(lane(c0, at)),
            np.float64(lane(c1, at)),
            np.float64(lane(c2, at)),
            np.float64(lane(c3, at)),
            np.float64(lane(u, at)),
            np.float64(lane(v, at)),
        )
        if bound < floor:
            continue
        _, s0, e0 = group_sums(patients, first, second, third, SIDES[side, 0])
        _, s1, e1 = group_sums(patients, first, second, third, SIDES[side, 1])
        _, s2, e2 = group_sums(patients, first, second, third, SIDES[side, 2])
        _, s3, e3 = group_sums(patients, first, second, third, SIDES[side, 3])
        excess = e1 * e2 * s0 * s3 - e0 * e3 * s1 * s2
        # An effect of exactly zero has no side. It is reported once, and only if both sides are wanted.
        on_side = excess > 0 or (excess == 0 and side & 1 == 0 and rules.sides >> side & 3 == 3)
        statistic = likelihood_ratio(float(s0), float(s1), float(s2), float(s3), e1 * e2, e0 * e3)
        if on_side and statistic >= floor:
            scratch.best_keys[slot], scratch.best_values[slot] = key, max(best, statistic)
            row = found.totals[0]
            found.tests[row, 0], found.tests[row, 1], found.tests[row, 2], found.tests[row, 3] = (
                first,
                second,
                third,
                test,
            )
            found.statistics[row] = statistic
            found.totals[0] += 1


@inlined
def _keep_carriers(
    calls: np.ndarray, gene: int, source: np.ndarray, counts: tuple[int, int], target: np.ndarray
) -> tuple[int, int]:
    """Copy the entries who carry `gene`. The counts are of the dead, who come first, and of all."""
    kept = dead = 0
    for index in range(counts[1]):
        entry = source[index]
        carries = calls[gene, entry >> 7] >> np.int64(entry >> 1 & 63) & 1
        target[kept] = entry
        kept += carries
        dead += carries if index < counts[0] else 0
    return dead, kept


@kernel
def open_boxes(
    patients: Patients,
    panel: Panel,
    rules: Rules,
    sweeps: Sweeps,
    scratch: Scratch,
    found: Found,
    first_row: int,
    firsts: tuple[int, int],
    seconds: tuple[int, int],
    open_count: int,
    has_fringe: bool,
) -> None:
    """Count and screen each triplet of the open vectors. Its sums are the cores' plus part of the fringe."""
    sums, calls = sweeps.sums, patients.calls
    fringe, in_first, in_both = sweeps.entries[0], sweeps.entries[1], sweeps.entries[2]
    dead = size = tests = 0
    for alive in range(2 if has_fringe else 0):
        dead = size
        for word in range(calls.shape[1]):
            members = sweeps.members[3, word] & ~sweeps.members[0, word] & (patients.dead[word] ^ -alive)
            size = list_bits(members, 64 * word, fringe, size, 0)
    too_few = broadcast(np.int32(rules.min_deaths - 1))
    for first in range(firsts[0], firsts[1]):
        carriers = _keep_carriers(calls, first, fringe, (dead, size), in_first)
        for second in range(max(seconds[0], first + 1), seconds[1]):
            died, count = _keep_carriers(calls, second, in_first, carriers, in_both)
            rows = first_row + 2 + first - firsts[0], SECONDS + 2 + second - seconds[0]
            both = add_deaths(panel, in_both, died, 0, load(sums, (0, DEATHS, 0)))
            all_deaths = _quadrants(sums, both, rows[0], rows[1], DEATHS, 0)
            both = add_exposure(panel, in_both, count, 0, load(sums, (0, EXPOSURE, 0)))
            all_exposure = _quadrants(sums, both, rows[0], rows[1], EXPOSURE, 0)
            for index in range(open_count):
                vector, sides = scratch.open_vectors[index, 0], scratch.open_vectors[index, 1]
                lanes, column = _lanes_after(panel, vector, second), vector * LANES
                both = add_deaths(panel, in_both, died, vector, load(sums, (0, DEATHS, column)))
                deaths = _quadrants(sums, both, rows[0], rows[1], DEATHS, column)
                for state in range(4):
                    scratch.enough[1, 2 * state] = less(too_few, all_deaths[state] - deaths[state])
                    scratch.enough[1, 2 * state + 1] = less(too_few, deaths[state])
                possible = _count_tests(rules, scratch.enough, 1, lanes)
                if not possible or (not sides and rules.deaths_suffice):
                    tests += possible
                    continue
                both = add_exposure(panel, in_both, count, vector, load(sums, (0, EXPOSURE, column)))
                exposure = _quadrants(sums, both, rows[0], rows[1], EXPOSURE, column)
                for state in range(4):
                    s, e = all_deaths[state] - deaths[state], all_exposure[state] - exposure[state]
                    _set_cell(rules, scratch, 2 * state, (s, s), (e, e))
                    s, e = deaths[state], exposure[state]
                    _set_cell(rules, scratch, 2 * state + 1, (s, s), (e, e))
                tests += possible if rules.deaths_suffice else _count_tests(rules, scratch.enough, 1, lanes)
                while sides:
                    side, sides = lowest_bit(sides), without_lowest(sides)
                    survivors = _survivors(rules, scratch, side, lanes)
                    if survivors:
                        genes = first, second, panel.start + column - FIRST_COLUMN
                        record_hits(patients, rules, scratch, found, genes, side, survivors)
    found.totals[1] += tests


@kernel
def fill_bundle(patients: Patients, bundles: Bundles, panel: Panel, sweeps: Sweeps, bundle: int, row: int) -> None:
    """Fill `row` and those after it with the sums over a bundle's core, its hull and each of its genes."""
    start, size = bundles.starts[bundle], bundles.starts[bundle + 1] - bundles.starts[bundle]
    for step in range(size + 2):
        target = (step + 1) % (size + 2)  # the hull, the genes and then the core is a short path
        members = bundles.envelopes[bundle, target] if target < 2 else patients.calls[start + target - 2]
        move(panel, patients.dead, sweeps, ROLLING, members, members)
        copy_row(sweeps.sums, ROLLING, row + target)


@kernel
def scan_boxes(
    patients: Patients,
    bundles: Bundles,
    panel: Panel,
    rules: Rules,
    sweeps: Sweeps,
    scratch: Scratch,
    found: Found,
    firsts: tuple[int, int],
    seconds: tuple[int, int],
    step: int,
) -> int:
    """Scan ranges of first and second bundles against a panel, from `step`. Returns the next step, or -1."""
    starts, width, filled = bundles.starts, firsts[1] - firsts[0], -1
    if step == 0:
        move(panel, patients.dead, sweeps, ROLLING, patients.calls[EVERYONE], patients.calls[EVERYONE])
        copy_row(sweeps.sums, ROLLING, ALL_PATIENTS)
        for first in range(firsts[0], firsts[1]):
            row = FIRSTS + 2 * (first - firsts[0]) + starts[first] - starts[firsts[0]]
            fill_bundle(patients, bundles, panel, sweeps, first, row)
    for at in range(step, width * (seconds[1] - seconds[0])):
        if found.totals[0] >= found.limit:
            return at
        second = seconds[0] + at // width
        # To and fro, so that every step is to a neighbour.
        first = firsts[0] + (at % width if second & 1 else width - 1 - at % width)
        if first > second:
            continue
        if filled != second:
            fill_bundle(patients, bundles, panel, sweeps, second, SECONDS)
            filled = second
        first_genes, second_genes = (starts[first], starts[first + 1]), (starts[second], starts[second + 1])
        pairs = (first_genes[1] - first_genes[0]) * (second_genes[1] - second_genes[0])
        for row in range(4 if pairs > 1 else 1):
            move(
                panel,
                patients.dead,
                sweeps,
                row,
                bundles.envelopes[first, row >> 1],
                bundles.envelopes[second, row & 1],
            )
        row = FIRSTS + 2 * (first - firsts[0]) + starts[first] - starts[firsts[0]]
        open_count, tests = screen_boxes(
            panel, rules, sweeps.sums, scratch, row, pairs, second_genes, first < second and pairs > 1
        )
        found.totals[1] += tests
        if open_count:
            open_boxes(
                patients, panel, rules, sweeps, scratch, found, row, first_genes, second_genes, open_count, pairs > 1
            )
    return -1
