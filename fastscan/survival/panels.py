"""Finds gene panels in the pattern of missing calls."""

from typing import NamedTuple

import numpy as np

from fastscan.io.contents.alterations import Alterations
from fastscan.numerics import bits

#: Fewer patients than this with the same missing genes have stray missing calls, and are no panel.
SMALLEST_PANEL = 20
#: A scan sweeps once for each combination of the genes' covers, and fits a model to each cover of a tuple.
MOST_GENE_COVERS, _MOST_TUPLE_COVERS, _MOST_PANELS = 32, 512, 62
_MOST_STRAYS = 0.1


class Panels(NamedTuple):
    #: Each patient's panel, or -1 for one with stray missing calls.
    of_patients: np.ndarray
    #: For each gene, the panels that hold it, as bits.
    covers: np.ndarray

    def total(self) -> int:
        return int(self.of_patients.max()) + 1

    def tuple_covers(self) -> list[int]:
        """Every intersection of up to three genes' covers."""
        single = found = np.unique(np.append(self.covers, 2 ** self.total() - 1))
        for _ in range(2):
            found = np.unique(found[:, None] & single)
        return list(map(int, found))


def large_patterns(alterations: Alterations) -> np.ndarray:
    """Each patient's pattern of missing genes, numbered in order of appearance, or -1 for a rare one."""
    patients, gappy = len(alterations.samples), alterations.missing[alterations.missing.any(axis=1)]
    keys, hashes = np.random.default_rng(0).integers(2**63, size=len(gappy)), np.zeros(patients, np.int64)
    for block in bits.row_blocks(len(gappy), patients):
        hashes ^= np.bitwise_xor.reduce(bits.unpack(gappy[block], patients) * keys[block, None], axis=0)
    _, firsts, patterns, sizes = np.unique(hashes, return_index=True, return_inverse=True, return_counts=True)
    large = np.sort(firsts[sizes >= SMALLEST_PANEL])
    return np.where(sizes >= SMALLEST_PANEL, np.searchsorted(large, firsts), -1)[patterns]


def find_panels(alterations: Alterations) -> Panels | None:
    """None unless nearly all patients fall in a few patterns."""
    patterns = large_patterns(alterations)
    count, strays = patterns.max() + 1, patterns < 0
    if not 2 <= count <= _MOST_PANELS or strays.mean() > _MOST_STRAYS:
        return None
    members = np.array([np.argmax(patterns == number) for number in range(count)])
    absent = alterations.missing[:, members // 64] >> members % 64 & 1
    if strays.any() and absent.sum(axis=0).max() < 2:  # single genes that failed often, among others that failed rarely
        return None
    panels = Panels(patterns, (1 - absent) @ (1 << np.arange(count)))
    few = len(np.unique(panels.covers)) <= MOST_GENE_COVERS and len(panels.tuple_covers()) <= _MOST_TUPLE_COVERS
    return panels if few else None
