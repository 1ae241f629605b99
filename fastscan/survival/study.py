"""Calls and survival as the tests see them. A tuple is tested on the patients in whom all its genes were assayed.

Each patient was sequenced on one *panel*. A *cover* is a set of panels, as bits. A gene's cover has the panels that
hold it, and a tuple's is the intersection of its genes'. Most studies have one panel, and so one cover.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fastscan.numerics import bits
from fastscan.survival.model import Patients, Sums, sums_of


@dataclass(frozen=True)
class Study:
    calls: np.ndarray  # int64[1 + genes, words]: row EVERYONE, then the genes
    covers: np.ndarray  # int64[1 + genes]
    panels: np.ndarray  # int64[patients]
    dead: np.ndarray
    #: For each cover that a tuple can have, the exposures as fitted to its patients, and 0 for the others.
    exposures: dict[int, np.ndarray]

    @classmethod
    def on_one_panel(cls, altered: np.ndarray, dead: np.ndarray, exposure: np.ndarray) -> "Study":
        covers, panels = np.ones(1 + len(altered), np.int64), np.zeros(len(dead), np.int64)
        return cls(with_everyone(altered, len(dead)), covers, panels, dead, {1: exposure})

    def gene_count(self) -> int:
        return len(self.calls) - 1

    def assayed(self, cover: int) -> np.ndarray:
        return np.asarray(cover >> self.panels & 1 == 1)

    def patients(self, cover: int) -> Patients:
        assayed = self.assayed(cover)
        exposure = np.pad(self.exposures[cover], (0, -len(assayed) % 64))
        return Patients(self.calls, bits.pack(assayed), bits.pack(self.dead & assayed), exposure)

    def covers_of(self, tests: np.ndarray) -> np.ndarray:
        return np.bitwise_and.reduce(self.covers[tests[:, :3]], axis=1)

    def by_cover(self, tests: np.ndarray) -> Iterator[tuple[np.ndarray, Patients]]:
        """The rows of `tests` that have the same patients, with those."""
        covers = self.covers_of(tests)
        for cover in np.unique(covers).tolist():
            yield np.flatnonzero(covers == cover), self.patients(cover)

    def sums(self, tests: np.ndarray) -> Sums:
        """The sums of each test, a row of (first, second, third, type)."""
        sums = np.empty((3, len(tests), 4))
        for rows, patients in self.by_cover(tests):
            sums[:, rows] = sums_of(patients, tests[rows])
        return Sums(*sums)

    def with_genes(self, genes: np.ndarray) -> "Study":
        """`genes` count from 0."""
        rows = np.append(0, genes + 1)
        return replace(self, calls=self.calls[rows], covers=self.covers[rows])

    def permuted(self, strata: np.ndarray, generator: np.random.Generator) -> "Study":
        """Death and exposure dealt out anew among the patients of each stratum and panel."""
        order = np.empty(len(strata), np.int64)
        order[np.lexsort([self.panels, strata])] = np.lexsort([generator.random(len(strata)), self.panels, strata])
        exposures = {cover: exposure[order] for cover, exposure in self.exposures.items()}
        return replace(self, dead=self.dead[order], exposures=exposures)


def with_everyone(altered: np.ndarray, patients: int) -> np.ndarray:
    return np.vstack([bits.pack(np.ones(patients, bool)), altered])
