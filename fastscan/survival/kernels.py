"""The triplet scan of one tile: boxes of two bundles, then boxes of one first gene, then single triplets.

Each level takes only the vectors of third genes, and the sides, that the level before left open (see boxes.py).
Its sums are those of the level before, plus those of some patients in the fringe.
"""

from typing import NamedTuple

import numpy as np

from fastscan.engine.top_hits import TIE_MARGIN
from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import (
    LANES,
    Vector,
    lane,
    load,
    lowest_bit,
    peek,
    store,
    without_lowest,
)
from fastscan.survival.boxes import (
    ALL_PATIENTS,
    BUNDLES,
    NOBODY,
    ONE_FIRST,
    ROLLING,
    SECONDS,
    Box,
    Rules,
    Scratch,
    count_tests,
    lanes_after,
    only_counted,
    quadrants,
    screen_boxes,
    set_cell,
    set_deaths,
    surviving_lanes,
)
from fastscan.survival.model import EVERYONE, Patients, group_sums, likelihood_ratio
from fastscan.survival.screens import SIDES, corner
from fastscan.survival.sweep import (
    DEATHS,
    EXPOSURE,
    FIRST_COLUMN,
    Panel,
    Sweeps,
    add_deaths,
    add_exposure,
    copy_row,
    list_bits,
    move,
)

#: Rows of `Sweeps.entries`: the first bundle's fringe within the second's core, and the second's fringe within the
#: first's hull. Each is followed by its carriers of the first gene at hand, and the latter by those of the second too.
_FIRST_FRINGE, _SECOND_FRINGE = 0, 2
LISTS = 5

#: The length of a list of entries: of the dead, who come first, and of all.
Counts = tuple[int, int]


class Bundles(NamedTuple):
    starts: np.ndarray  # int64[bundles + 1]: each bundle's first gene
    envelopes: np.ndarray  # int64[bundles, 3, words]: core, hull and fringe
    #: int64[genes]: the next gene whose calls among the dead are not this one's.
    next_unlike: np.ndarray


class Route(NamedTuple):
    """The bundles of a tile."""

    firsts: np.ndarray
    #: The row of `Sweeps.sums` at which each of `firsts` starts.
    first_rows: np.ndarray
    seconds: np.ndarray


class Found(NamedTuple):
    tests: np.ndarray  # int32[capacity, 4]: first, second, third, type
    statistics: np.ndarray
    totals: np.ndarray  # int64[2]: hits in the arrays above, and tests done
    limit: int  # the kernel pauses once it has this many hits


@kernel
def record_hits(
    patients: Patients,
    rules: Rules,
    scratch: Scratch,
    found: Found,
    genes: tuple[int, int, np.ndarray],
    side: int,
    lanes: int,
) -> None:
    """Test exactly the survivors, in `lanes` of the third genes `genes[2]`, that may also beat their regions' best."""
    first, second, test = genes[0], genes[1], side >> 1
    c0, c1, c2, c3, u, v = corner(scratch.cells, side)
    regions, base = rules.regions, len(rules.regions)
    while lanes:
        at, lanes = lowest_bit(lanes), without_lowest(lanes)
        third = genes[2][at]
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
def _list_fringe(patients: Patients, sweeps: Sweeps, outer: int, inner: int, target: int) -> Counts:
    """List the patients of row `outer` who are not in row `inner`."""
    dead = size = 0
    for alive in range(2):
        dead = size
        for word in range(len(patients.dead)):
            members = sweeps.members[outer, word] & ~sweeps.members[inner, word] & (patients.dead[word] ^ -alive)
            size = list_bits(members, 64 * word, sweeps.entries[target], size, 0)
    return dead, size


@inlined
def _keep_carriers(patients: Patients, sweeps: Sweeps, gene: int, source: int, counts: Counts) -> Counts:
    """Copy the entries of list `source` who carry `gene` to the next list."""
    calls, entries, target = patients.calls[gene], sweeps.entries[source], sweeps.entries[source + 1]
    kept = dead = 0
    for index in range(counts[1]):
        entry = peek(entries, index)
        carries = peek(calls, entry >> 7) >> np.int64(entry >> 1 & 63) & 1
        target[np.uint64(kept)] = entry
        kept += carries
        dead += carries if index < counts[0] else 0
    return dead, kept


@kernel
def _extend(
    panel: Panel, rules: Rules, sweeps: Sweeps, rows: tuple[int, int], entries: int, counts: Counts, vectors: np.ndarray
) -> None:
    """Make the second of `rows` the first plus a list of entries, in the totals and in `vectors`."""
    sums, listed, (source, target) = sweeps.sums, sweeps.entries[entries], rows
    for index in range(-1, len(vectors)):
        vector = vectors[index, 0] if index >= 0 else 0
        deaths, exposure = load(sums, (source, DEATHS, vector * LANES)), load(sums, (source, EXPOSURE, vector * LANES))
        store(sums, (target, DEATHS, vector * LANES), add_deaths(panel, listed, counts[0], vector, deaths))
        if index < 0 or not only_counted(rules, vectors[index, 1]):
            store(sums, (target, EXPOSURE, vector * LANES), add_exposure(panel, listed, counts[1], vector, exposure))


@inlined
def _pair_states(
    panel: Panel, sweeps: Sweeps, box: Box, second: int, kind: int, counts: Counts, vector: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """`quadrants` of the box's first gene and `second`, whose shared part of the fringe has been listed."""
    entries, both = sweeps.entries[_SECOND_FRINGE + 2], load(sweeps.sums, (box.both_row, kind, vector * LANES))
    if kind == DEATHS:
        both = add_deaths(panel, entries, counts[0], vector, both)
    else:
        both = add_exposure(panel, entries, counts[1], vector, both)
    return quadrants(sweeps.sums, both, box.first_row, box.second_row + second - box.seconds[0], kind, vector * LANES)


@kernel
def _count_triplets(
    patients: Patients,
    bundles: Bundles,
    panel: Panel,
    rules: Rules,
    sweeps: Sweeps,
    scratch: Scratch,
    box: Box,
    dead: int,
    vectors: np.ndarray,
) -> int:
    """The tests in those `vectors` that are only counted. Second genes with the same dead carriers count together."""
    second, tests = box.seconds[0], 0
    while second < box.seconds[1]:
        stop = min(bundles.next_unlike[second], box.seconds[1])
        counts = _keep_carriers(patients, sweeps, second, _SECOND_FRINGE + 1, (dead, dead))
        all_deaths = _pair_states(panel, sweeps, box, second, DEATHS, counts, 0)
        for index in range(len(vectors)):
            if only_counted(rules, vectors[index, 1]):
                deaths = _pair_states(panel, sweeps, box, second, DEATHS, counts, vectors[index, 0])
                for state in range(4):
                    set_deaths(rules, scratch, 1, state, (all_deaths[state] - deaths[state], deaths[state]))
                tests += count_tests(rules, scratch.enough, 1, lanes_after(panel, vectors[index, 0], second)) * (
                    stop - second
                )
        second = stop
    return tests


@kernel
def _screen_triplets(
    patients: Patients,
    panel: Panel,
    rules: Rules,
    sweeps: Sweeps,
    scratch: Scratch,
    found: Found,
    box: Box,
    fringe: Counts,
    vectors: np.ndarray,
) -> int:
    """Screen each triplet in the other `vectors`, and return their tests."""
    tests = 0
    for second in range(box.seconds[0], box.seconds[1]):
        counts = _keep_carriers(patients, sweeps, second, _SECOND_FRINGE + 1, fringe)
        all_deaths = _pair_states(panel, sweeps, box, second, DEATHS, counts, 0)
        all_exposure = _pair_states(panel, sweeps, box, second, EXPOSURE, counts, 0)
        for index in range(len(vectors)):
            vector, sides = vectors[index, 0], vectors[index, 1]
            if only_counted(rules, sides):
                continue
            deaths = _pair_states(panel, sweeps, box, second, DEATHS, counts, vector)
            exposure = _pair_states(panel, sweeps, box, second, EXPOSURE, counts, vector)
            for state in range(4):
                s, e = all_deaths[state] - deaths[state], all_exposure[state] - exposure[state]
                set_cell(rules, scratch, 2 * state, (s, s), (e, e))
                s, e = deaths[state], exposure[state]
                set_cell(rules, scratch, 2 * state + 1, (s, s), (e, e))
            lanes = lanes_after(panel, vector, second)
            tests += count_tests(rules, scratch.enough, 1, lanes)
            while sides:
                side, sides = lowest_bit(sides), without_lowest(sides)
                survivors = surviving_lanes(rules, scratch, side, lanes)
                if survivors:
                    genes = box.firsts[0], second, panel.genes[vector * LANES - FIRST_COLUMN :]
                    record_hits(patients, rules, scratch, found, genes, side, survivors)
    return tests


@kernel
def _scan_bundles(
    patients: Patients,
    bundles: Bundles,
    panel: Panel,
    rules: Rules,
    sweeps: Sweeps,
    scratch: Scratch,
    found: Found,
    box: Box,
) -> int:
    """Take the boxes of two bundles through all three levels, and return their tests."""
    firsts, seconds, listed = box.firsts, box.seconds, scratch.open_vectors
    several_firsts, several_seconds = firsts[1] - firsts[0] > 1, seconds[1] - seconds[0] > 1
    screened, count, tests = firsts[1] <= seconds[0] and (several_firsts or several_seconds), 0, 0
    for vector in range(FIRST_COLUMN // LANES, panel.vectors):
        level = 0 if screened else 1
        listed[level, count, 0], listed[level, count, 1] = vector, rules.sides
        count += lanes_after(panel, vector, seconds[0]) != 0
    if screened:
        count, tests = screen_boxes(panel, rules, sweeps.sums, scratch, box, 0, count)
    if not count:
        return tests
    first_fringe = _list_fringe(patients, sweeps, BUNDLES + 2, BUNDLES, _FIRST_FRINGE) if several_firsts else (0, 0)
    second_fringe = (
        _list_fringe(patients, sweeps, BUNDLES + 3, BUNDLES + 2, _SECOND_FRINGE) if several_seconds else (0, 0)
    )
    for first in range(firsts[0], min(firsts[1], seconds[1] - 1)):
        start, vectors = max(seconds[0], first + 1), listed[1, :count]
        rows = box.first_row + 2 + first - firsts[0], box.second_row + start - seconds[0]
        own = Box(
            rows[0], rows[1], ONE_FIRST if several_firsts else BUNDLES, 0, (first, first + 1), (start, seconds[1])
        )
        fringe = _keep_carriers(patients, sweeps, first, _SECOND_FRINGE, second_fringe)
        if several_firsts:
            added = _keep_carriers(patients, sweeps, first, _FIRST_FRINGE, first_fringe)
            _extend(panel, rules, sweeps, (BUNDLES, ONE_FIRST), _FIRST_FRINGE + 1, added, vectors)
        if several_firsts and seconds[1] - start > 1:
            _extend(panel, rules, sweeps, (NOBODY, ONE_FIRST + 1), _SECOND_FRINGE + 1, fringe, vectors)
            left, settled = screen_boxes(panel, rules, sweeps.sums, scratch, own, 1, count)
            vectors, tests = listed[2, :left], tests + settled
        counted = 0
        for index in range(len(vectors)):
            counted += only_counted(rules, vectors[index, 1])
        if counted:
            tests += _count_triplets(patients, bundles, panel, rules, sweeps, scratch, own, fringe[0], vectors)
        if counted < len(vectors):
            tests += _screen_triplets(patients, panel, rules, sweeps, scratch, found, own, fringe, vectors)
    return tests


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
    route: Route,
    step: int,
) -> int:
    """Scan first and second bundles against a panel, from `step`. Returns the next step, or -1."""
    starts, width, filled = bundles.starts, len(route.firsts), -1
    if step == 0:
        move(panel, patients.dead, sweeps, ROLLING, patients.calls[EVERYONE], patients.calls[EVERYONE])
        copy_row(sweeps.sums, ROLLING, ALL_PATIENTS)
        for index in range(width):
            fill_bundle(patients, bundles, panel, sweeps, route.firsts[index], route.first_rows[index])
    for at in range(step, width * len(route.seconds)):
        if found.totals[0] >= found.limit:
            return at
        # To and fro, so that every step is to a neighbour.
        index = at % width if at // width & 1 else width - 1 - at % width
        first, second = route.firsts[index], route.seconds[at // width]
        if first > second:
            continue
        if filled != second:
            fill_bundle(patients, bundles, panel, sweeps, second, SECONDS)
            filled = second
        first_genes, second_genes = (starts[first], starts[first + 1]), (starts[second], starts[second + 1])
        pairs = (first_genes[1] - first_genes[0]) * (second_genes[1] - second_genes[0])
        for row in range(4 if pairs > 1 else 1):
            first_set, second_set = bundles.envelopes[first, row >> 1], bundles.envelopes[second, 2 * (row & 1)]
            move(panel, patients.dead, sweeps, BUNDLES + row, first_set, second_set)
        box = Box(route.first_rows[index], SECONDS + 2, BUNDLES, 1, first_genes, second_genes)
        found.totals[1] += _scan_bundles(patients, bundles, panel, rules, sweeps, scratch, found, box)
    return -1
