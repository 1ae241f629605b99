"""Running sums over a panel of third genes, as a set of patients changes.

`sums[row, kind, column]` holds the deaths or the exposure of the patients of some set who carry the
panel's gene `column`. The first vector of columns is carried by everyone, and so holds the set's totals.
Exposures are scaled to integers, so sums never drift. Neighbouring genes differ in few patients, and
moving from one set to the next costs one vector addition for each of those.
"""

from typing import NamedTuple

import numpy as np

from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import LANES, Vector, broadcast, load, lowest_bit, select, store, without_lowest

DEATHS, EXPOSURE = 0, 1
#: A patient's calls over a panel fill one cache line.
COLUMNS = 512
FIRST_COLUMN = 16
PANEL_GENES = COLUMNS - FIRST_COLUMN
#: Relative allowance for rounding exposures to integers, and later to float32.
ROUNDING = 1e-4
_UNROLL = 4


class Weights(NamedTuple):
    """A group's true scaled exposure is within `ROUNDING` times its integer sum, plus `slack`, of that sum."""

    values: np.ndarray  # int32[2 * patients, 2]: each patient's death and exposure, then their negatives
    slack: float
    #: Whether a group that has its least number of deaths always has some exposure too.
    deaths_suffice: bool


def integer_weights(dead: np.ndarray, exposure: np.ndarray, min_deaths: int) -> Weights:
    """The total stays under 2^31 for any number of patients, and only an exposure of 0 becomes 0."""
    scaled = exposure / (exposure.sum() or 1) * (2**31 - 1 - 2 * len(dead))
    whole = np.maximum(np.rint(scaled), exposure > 0)
    slack = np.maximum(np.abs(whole - scaled) - 0.9 * ROUNDING * whole, 0).sum()
    values = np.column_stack([dead, whole]).astype(np.int32)
    signed = np.stack([values, -values], axis=1).reshape(-1, 2)
    return Weights(signed, float(slack) * 1.001, bool(np.count_nonzero(dead & (exposure == 0)) < min_deaths))


class Panel(NamedTuple):
    """Some third genes, in input order from FIRST_COLUMN on."""

    masks: np.ndarray  # [patients, COLUMNS / LANES]: the patient's calls, a mask for each vector
    weights: np.ndarray
    genes: np.ndarray
    #: For each gene that may come second, how many of `genes` are no later than it.
    passed: np.ndarray
    vectors: int  # how many vectors are in use


@kernel
def transpose_calls(calls: np.ndarray, genes: np.ndarray, by_patient: np.ndarray) -> None:
    """Fill uint8[patients, COLUMNS / 8] from the calls of `genes`."""
    for patient in range(len(by_patient)):
        for byte in range(FIRST_COLUMN // 8):
            by_patient[patient, byte] = 255
    for word in range(calls.shape[1]):
        for index in range(len(genes)):
            column, carriers = FIRST_COLUMN + index, calls[genes[index], word]
            while carriers:
                bit = lowest_bit(carriers)
                by_patient[64 * word + bit, column >> 3] |= 1 << (column & 7)
                carriers = without_lowest(carriers)


@inlined
def list_bits(word: int, offset: int, entries: np.ndarray, count: int, sign: int) -> int:
    """Append an entry, 2 * patient + sign, for each bit of `word`."""
    while word:
        entries[count] = 2 * (offset + lowest_bit(word)) + sign
        count += 1
        word = without_lowest(word)
    return count


@inlined
def _added(total: Vector, mask: int, amount: Vector) -> Vector:
    return select(mask, total + amount, total)


@inlined
def add_deaths(panel: Panel, entries: np.ndarray, count: int, vector: int, deaths: Vector) -> Vector:
    """`deaths` plus the first `count` entries, who all died."""
    one = broadcast(np.int32(1))
    for index in range(count):
        deaths = _added(deaths, panel.masks[entries[index] >> 1, vector], one)
    return deaths


@inlined
def add_exposure(panel: Panel, entries: np.ndarray, count: int, vector: int, exposure: Vector) -> Vector:
    for index in range(count):
        entry = entries[index]
        exposure = _added(exposure, panel.masks[entry >> 1, vector], broadcast(panel.weights[entry, EXPOSURE]))
    return exposure


@inlined
def _apply(panel: Panel, entries: np.ndarray, count: int, kind: int, sums: np.ndarray, row: int) -> None:
    masks = panel.masks
    for vector in range(0, panel.vectors, _UNROLL):
        column = vector * LANES
        a, b = load(sums, (row, kind, column)), load(sums, (row, kind, column + LANES))
        c, d = load(sums, (row, kind, column + 2 * LANES)), load(sums, (row, kind, column + 3 * LANES))
        for index in range(count):
            entry = entries[index]
            patient, amount = entry >> 1, broadcast(panel.weights[entry, kind])
            a, b = _added(a, masks[patient, vector], amount), _added(b, masks[patient, vector + 1], amount)
            c, d = _added(c, masks[patient, vector + 2], amount), _added(d, masks[patient, vector + 3], amount)
        store(sums, (row, kind, column), a)
        store(sums, (row, kind, column + LANES), b)
        store(sums, (row, kind, column + 2 * LANES), c)
        store(sums, (row, kind, column + 3 * LANES), d)


class Sweeps(NamedTuple):
    sums: np.ndarray  # int32[rows, 2, COLUMNS]
    members: np.ndarray  # int64[moving rows, words]: the set that each of the first rows of `sums` is over
    entries: np.ndarray  # uint32[lists, patients + 1]: scratch lists


@kernel
def move(panel: Panel, dead: np.ndarray, sweeps: Sweeps, row: int, left: np.ndarray, right: np.ndarray) -> None:
    """Make `row` the sums over the patients in both `left` and `right`."""
    changed, deaths, words, members = sweeps.entries[0], sweeps.entries[1], sweeps.entries[2], sweeps.members[row]
    count = death_count = word_count = 0
    for word in range(len(left)):  # few words change, and listing them first spares a branch for each
        words[np.uint64(word_count)] = word
        word_count += left[word] & right[word] != members[word]
    for index in range(word_count):
        word = words[index]
        wanted = left[word] & right[word]
        change, members[word] = wanted ^ members[word], wanted
        while change:
            bit = lowest_bit(change)
            changed[count] = deaths[death_count] = 2 * (64 * word + bit) + (~wanted >> bit & 1)
            count += 1
            death_count += dead[word] >> bit & 1
            change = without_lowest(change)
    _apply(panel, changed, count, EXPOSURE, sweeps.sums, row)
    _apply(panel, deaths, death_count, DEATHS, sweeps.sums, row)


@inlined
def copy_row(sums: np.ndarray, source: int, target: int) -> None:
    for kind in range(2):
        for column in range(0, COLUMNS, LANES):
            store(sums, (target, kind, column), load(sums, (source, kind, column)))
