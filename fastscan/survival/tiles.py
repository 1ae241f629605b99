"""The survival scans as the engine sees them. Genes are counted from 1; 0 is `EVERYONE`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastscan.engine.scan import Scan, TileResult
from fastscan.engine.top_hits import Ranking
from fastscan.numerics.vectors import LANES, MASK_DTYPE, aligned_zeros
from fastscan.survival import boxes, kernels
from fastscan.survival.model import EVERYONE, PAIRWISE, packed_patients, sums_of
from fastscan.survival.neighbours import bundles_of
from fastscan.survival.sweep import COLUMNS, FIRST_COLUMN, PANEL_GENES, Panel, Sweeps, integer_weights, transpose_calls

TEST_FIELDS = ("first", "second", "third", "type")
_REGION_FIELDS = ("region_1", "region_2", "region_3")
HIT = np.dtype([("score", "f8"), *((name, "i4") for name in TEST_FIELDS + _REGION_FIELDS)])
_FIRST_BUNDLES = 32
#: Second bundles in a tile, times patients.
_SECOND_BUDGET = 20_000_000
_PILOT_SHARE = 10
_MOST_LISTED_TUPLES = 10**13
_CACHE_SLOTS = 16381


@dataclass(frozen=True)
class Search:
    """What to scan: calls and survival of the same patients, and which tests are wanted."""

    altered: np.ndarray
    dead: np.ndarray
    exposure: np.ndarray
    regions: np.ndarray
    size: int
    types: tuple[int, ...]
    min_deaths: int
    top: int
    direction: str | None = None
    least: float = -np.inf
    #: Rows of `altered` that every tuple holds.
    fixed: tuple[int, ...] = ()

    def permuted(self, order: np.ndarray) -> "Search":
        """The search for the greatest statistic once survival is dealt out in another order."""
        return replace(self, dead=self.dead[order], exposure=self.exposure[order], top=1, least=-np.inf)


def tests_of(hits: np.ndarray) -> np.ndarray:
    return np.column_stack([hits[name] for name in TEST_FIELDS])


def _hits(tests: np.ndarray, statistics: np.ndarray, regions: np.ndarray) -> np.ndarray:
    hits = np.zeros(len(tests), HIT)
    hits["score"] = statistics
    for name, column in zip(TEST_FIELDS + _REGION_FIELDS, [*tests.T, *regions[tests[:, :3]].T], strict=True):
        hits[name] = column
    return hits


class Tile(NamedTuple):
    firsts: tuple[int, int]  # bundles
    seconds: tuple[int, int]  # bundles
    thirds: tuple[int, int]  # genes


class TupleScan(Scan):
    """Every pair or triplet, or those that hold one gene."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.unit = "pairs" if search.size == 2 else "triplets"
        self.ranking = Ranking(HIT, TEST_FIELDS, search.top, (*_REGION_FIELDS, "type"), search.least)
        self.patients = packed_patients(search.altered, search.dead, search.exposure)
        self._weights = integer_weights(search.dead, search.exposure, search.min_deaths)
        self._bundles = bundles_of(
            self.patients.calls, self.patients.dead, len(search.dead), [EVERYONE, *(row + 1 for row in search.fixed)]
        )
        types = (PAIRWISE,) if search.size == 2 else search.types
        wanted = {None: 0b11, "positive": 0b01, "negative": 0b10}[search.direction]
        self._rules = boxes.Rules(
            np.concatenate([[0], search.regions + 1]),
            sum(1 << test for test in types),
            sum(wanted << 2 * test for test in types),
            search.min_deaths,
            self._weights.slack,
            self._weights.deaths_suffice,
            0.0,
        )

    def size(self) -> int:
        fixed = len(self.search.fixed)
        return math.comb(len(self.search.altered) - fixed, self.search.size - fixed)

    def advice(self) -> str:
        return "Choose genes with --genes, or fix one with --gene."

    def tiles(self) -> Iterator[tuple[Tile, int]]:
        starts = self._bundles.starts
        span = max(_SECOND_BUDGET // max(len(self.search.dead), 10_000), 1)
        for first_genes, second_genes, (low, high) in self._gene_ranges():
            firsts, seconds = (np.searchsorted(starts, genes).tolist() for genes in (first_genes, second_genes))
            for third in range(low, high, PANEL_GENES):
                thirds = third, min(third + PANEL_GENES, high)
                last = min(seconds[1], int(np.searchsorted(starts, thirds[1] - 1)))
                for first in range(firsts[0], min(firsts[1], last), _FIRST_BUNDLES):
                    for second in range(max(seconds[0], first), last, span):
                        tile = Tile(
                            (first, min(first + _FIRST_BUNDLES, firsts[1])), (second, min(second + span, last)), thirds
                        )
                        if size := self._tuples_in(tile):
                            yield tile, size

    def sample_tiles(self, count: int) -> list[tuple[Tile, int]]:
        """A vast scan has too many tiles to list, so it gets small ones around random triplets."""
        if self.size() < _MOST_LISTED_TUPLES:
            return super().sample_tiles(count)
        starts, tiles = self._bundles.starts, []
        for genes in np.sort(np.random.default_rng(0).integers(1, starts[-1] - PANEL_GENES, (count, 3))).tolist():
            firsts, seconds = (
                (at, min(at + _FIRST_BUNDLES, len(starts) - 1)) for at in np.searchsorted(starts, genes[:2]).tolist()
            )
            tiles.append(Tile(firsts, seconds, (genes[2], genes[2] + PANEL_GENES)))
        return [(tile, self._tuples_in(tile)) for tile in tiles]

    def run_tile(self, tile: Tile, floor: float) -> TileResult:
        panel, sweeps, scratch = self._workspace(tile)
        limit = max(2 * self.ranking.top, 1024)
        capacity = limit + 12 * boxes.LARGEST_BUNDLE**2 * PANEL_GENES
        found = kernels.Found(np.empty((capacity, 4), np.int32), np.empty(capacity), np.zeros(2, np.int64), limit)
        best, step = self.ranking.empty(), 0
        while step >= 0:
            rules = self._rules._replace(floor=max(floor, self.ranking.floor(best), 0.0))
            step = kernels.scan_boxes(
                self.patients, self._bundles, panel, rules, sweeps, scratch, found, *tile[:2], step
            )
            count, found.totals[0] = found.totals[0], 0
            best = self.ranking.best(
                np.concatenate([best, _hits(found.tests[:count], found.statistics[:count], rules.regions)])
            )
        return TileResult(best, {"tests": int(found.totals[1])})

    def compile(self) -> None:
        self.run_tile(Tile((0, 1), (1, 1), (1, 2)), 0.0)

    def pilot(self) -> Scan | None:
        """Genes spread evenly over the regions and within them. The pilot has a pilot of its own."""
        search, genes = self.search, len(self.search.regions)
        count = genes // _PILOT_SHARE
        if count < 8:
            return None
        steps = np.cumsum(np.bincount(search.regions)[search.regions] ** -0.5)
        rows = np.union1d(np.searchsorted(steps, (np.arange(count) + 0.5) * steps[-1] / count), search.fixed).astype(
            int
        )
        fixed = tuple(np.searchsorted(rows, search.fixed).tolist())
        regions = np.unique(search.regions[rows], return_inverse=True)[1]
        return TupleScan(replace(search, altered=search.altered[rows], regions=regions, fixed=fixed))

    def _gene_ranges(self) -> list[tuple[tuple[int, int], ...]]:
        """Ranges of first, second and third genes that together hold each tuple once."""
        genes = 1, len(self.patients.calls)
        whole = ((EVERYONE, 1) if self.search.size == 2 else genes), genes, genes
        if not self.search.fixed:
            return [whole]
        own = self.search.fixed[0] + 1, self.search.fixed[0] + 2
        return [(*whole[:place], own, *whole[place + 1 :]) for place in range(3 - self.search.size, 3)]

    def _tuples_in(self, tile: Tile) -> int:
        starts = self._bundles.starts
        seconds = np.arange(starts[tile.seconds[0]], starts[tile.seconds[1]])
        before = np.minimum(seconds, starts[tile.firsts[1]]) - starts[tile.firsts[0]]
        after = tile.thirds[1] - np.maximum(seconds + 1, tile.thirds[0])
        return int(np.maximum(before, 0) @ np.maximum(after, 0))

    def _workspace(self, tile: Tile) -> tuple[Panel, Sweeps, boxes.Scratch]:
        patients, words = len(self.search.dead), self.patients.calls.shape[1]
        by_patient = aligned_zeros((patients, COLUMNS // 8), np.uint8)
        transpose_calls(self.patients.calls, *tile.thirds, by_patient)
        vectors = -(-(FIRST_COLUMN + tile.thirds[1] - tile.thirds[0]) // LANES)
        rows = boxes.FIRSTS + (tile.firsts[1] - tile.firsts[0]) * (2 + boxes.LARGEST_BUNDLE)
        return (
            Panel(by_patient.view(MASK_DTYPE), self._weights.values, *tile.thirds, vectors),
            Sweeps(
                aligned_zeros((rows, 2, COLUMNS), np.int32),
                np.zeros((boxes.ROLLING + 1, words), np.int64),
                np.zeros((kernels.LISTS, patients + 1), np.uint32),
            ),
            boxes.Scratch(
                aligned_zeros((4, 8, LANES), np.float32),
                np.zeros((2, 8), np.int64),
                np.zeros((3, vectors, 2), np.int64),
                np.full(_CACHE_SLOTS, -1),
                np.zeros(_CACHE_SLOTS),
            ),
        )


class BiomarkerScan(Scan):
    """One pair with every third gene. There are few enough tests to do each exactly, and to keep them all."""

    unit = "triplets"
    _TILE_GENES = 8192

    def __init__(self, search: Search) -> None:
        self.search = search
        self.ranking = Ranking(HIT, TEST_FIELDS, search.top)
        self.patients = packed_patients(search.altered, search.dead, search.exposure)
        self._thirds = np.setdiff1d(np.arange(len(search.altered)), search.fixed) + 1

    def tiles(self) -> Iterator[tuple[int, int]]:
        for start in range(0, len(self._thirds), self._TILE_GENES):
            yield start, min(self._TILE_GENES, len(self._thirds) - start)

    def run_tile(self, tile: int, floor: float) -> TileResult:
        search, (first, second) = self.search, self.search.fixed
        thirds = self._thirds[tile : tile + self._TILE_GENES]
        tests = np.array(
            [(first + 1, second + 1, third, test) for third in thirds for test in search.types], int
        ).reshape(-1, 4)
        sums = sums_of(self.patients, tests)
        done = sums.testable(search.min_deaths)
        kept = done & on_side(sums.effect(), search.direction)
        hits = _hits(tests[kept], sums.statistic()[kept], np.concatenate([[0], search.regions + 1]))
        return TileResult(self.ranking.best(hits), {"tests": int(done.sum())})

    def compile(self) -> None:
        self.run_tile(len(self._thirds), 0.0)


def on_side(effects: np.ndarray, direction: str | None) -> np.ndarray:
    return np.ones(len(effects), bool) if direction is None else effects < 0 if direction == "negative" else effects > 0
