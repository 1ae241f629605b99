"""The survival scans as the engine sees them. Genes are counted from 1; 0 is `EVERYONE`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastscan.engine.scan import Scan, TileResult
from fastscan.engine.top_hits import Ranking
from fastscan.numerics import bits
from fastscan.numerics.vectors import LANES, MASK_DTYPE, aligned_zeros
from fastscan.survival import boxes, kernels
from fastscan.survival.model import EVERYONE, PAIRWISE
from fastscan.survival.neighbours import bundles_of
from fastscan.survival.study import Study
from fastscan.survival.sweep import (
    COLUMNS,
    FIRST_COLUMN,
    PANEL_GENES,
    Panel,
    Sweeps,
    Weights,
    integer_weights,
    transpose_calls,
)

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
    """What to scan, and which tests are wanted."""

    study: Study
    regions: np.ndarray
    size: int
    types: tuple[int, ...]
    min_deaths: int
    top: int
    direction: str | None = None
    least: float = -np.inf
    #: Genes that every tuple holds, counted from 0.
    fixed: tuple[int, ...] = ()
    #: In place of all tuples, those with each of their genes from the matching one of these sets. Tuples are still in
    #: input order, and the sets are numbers in `parts`, which has one for each gene and never falls.
    block: tuple[int, ...] = ()
    parts: np.ndarray | None = None

    def with_genes(self, genes: np.ndarray) -> "Search":
        """`genes` count from 0, and hold the fixed ones."""
        regions = np.cumsum(np.diff(self.regions[genes], prepend=self.regions[genes[0]]) != 0)
        fixed = tuple(int(np.flatnonzero(genes == gene)[0]) for gene in self.fixed)
        parts = None if self.parts is None else self.parts[genes]
        return replace(self, study=self.study.with_genes(genes), regions=regions, fixed=fixed, parts=parts)


def tests_of(hits: np.ndarray) -> np.ndarray:
    return np.column_stack([hits[name] for name in TEST_FIELDS])


def _hits(tests: np.ndarray, statistics: np.ndarray, regions: np.ndarray) -> np.ndarray:
    hits = np.zeros(len(tests), HIT)
    hits["score"] = statistics
    for name, column in zip(TEST_FIELDS + _REGION_FIELDS, [*tests.T, *regions[tests[:, :3]].T], strict=True):
        hits[name] = column
    return hits


class Tile(NamedTuple):
    firsts: np.ndarray  # bundles
    seconds: np.ndarray  # bundles
    thirds: np.ndarray  # genes
    cover: int  # of every tuple


class TupleScan(Scan):
    """Every pair or triplet, or those that hold one gene."""

    def __init__(self, search: Search) -> None:
        self.search, study = search, search.study
        self.unit = "pairs" if search.size == 2 else "triplets"
        self.ranking = Ranking(HIT, TEST_FIELDS, search.top, (*_REGION_FIELDS, "type"), search.least)
        edges = [edge for ranges in self._gene_ranges() for genes in ranges for edge in genes]
        openers = [1, *edges, *np.flatnonzero(np.diff(study.covers)) + 1]
        self._bundles = bundles_of(study.calls, bits.pack(study.dead), len(study.dead), openers)

    def size(self) -> int:
        if self.search.block:
            return super().size()
        fixed = len(self.search.fixed)
        return math.comb(self.search.study.gene_count() - fixed, self.search.size - fixed)

    def advice(self) -> str:
        return "Choose genes with --genes, or fix one with --gene."

    def tiles(self) -> Iterator[tuple[Tile, int]]:
        starts = self._bundles.starts
        span = max(_SECOND_BUDGET // max(len(self.search.study.dead), 10_000), 1)
        for whole in self._uncut_tiles():
            for thirds in _cut(whole.thirds, PANEL_GENES):
                early = whole.seconds[starts[whole.seconds] < thirds[-1]]
                for firsts in _cut(whole.firsts[whole.firsts <= early.max(initial=-1)], _FIRST_BUNDLES):
                    for seconds in _cut(early[np.searchsorted(early, firsts[0]) :], span):
                        if size := self._tuples_in(tile := Tile(firsts, seconds, thirds, whole.cover)):
                            yield tile, size

    def sample_tiles(self, count: int) -> list[tuple[Tile, int]]:
        """A vast scan has too many tiles to list, so it gets small ones around random triplets."""
        if self.size() < _MOST_LISTED_TUPLES:
            return super().sample_tiles(count)
        whole, tiles = max(self._uncut_tiles(), key=lambda tile: math.prod(map(len, tile[:3]))), []
        for shares in np.sort(np.random.default_rng(0).random((count, 3))):
            places = zip(whole[:3], shares, (_FIRST_BUNDLES, _FIRST_BUNDLES, PANEL_GENES), strict=True)
            firsts, seconds, thirds = (own[int(share * len(own)) :][:most] for own, share, most in places)
            tiles.append(Tile(firsts, seconds, thirds, whole.cover))
        return [(tile, self._tuples_in(tile)) for tile in tiles]

    def run_tile(self, tile: Tile, floor: float) -> TileResult:
        study = self.search.study
        dead = study.dead & study.assayed(tile.cover)
        weights = integer_weights(dead, study.exposures[tile.cover], self.search.min_deaths)
        patients, route, rules = study.patients(tile.cover), self._route(tile), self._rules(weights)
        panel, sweeps, scratch = self._workspace(tile, weights)
        limit = max(2 * self.ranking.top, 1024)
        capacity = limit + 12 * boxes.LARGEST_BUNDLE**2 * PANEL_GENES
        found = kernels.Found(np.empty((capacity, 4), np.int32), np.empty(capacity), np.zeros(2, np.int64), limit)
        best, step = self.ranking.empty(), 0
        while step >= 0:
            rules = rules._replace(floor=max(floor, self.ranking.floor(best), 0.0))
            step = kernels.scan_boxes(patients, self._bundles, panel, rules, sweeps, scratch, found, route, step)
            count, found.totals[0] = found.totals[0], 0
            best = self.ranking.best(
                np.concatenate([best, _hits(found.tests[:count], found.statistics[:count], rules.regions)])
            )
        return TileResult(best, {"tests": int(found.totals[1])})

    def compile(self) -> None:
        self.run_tile(Tile(np.arange(1), np.arange(0), np.arange(1, 2), int(self.search.study.covers[EVERYONE])), 0.0)

    def pilot(self) -> "TupleScan | None":
        """Genes spread evenly over the regions and within them. The pilot has a pilot of its own."""
        search, genes = self.search, len(self.search.regions)
        count = genes // _PILOT_SHARE
        if count < 8:
            return None
        steps = np.cumsum(np.bincount(search.regions)[search.regions] ** -0.5)
        spread = np.searchsorted(steps, (np.arange(count) + 0.5) * steps[-1] / count)
        return TupleScan(search.with_genes(np.union1d(spread, search.fixed).astype(int)))

    def _gene_ranges(self) -> list[tuple[tuple[int, int], ...]]:
        """Ranges of first, second and third genes that together hold each tuple once."""
        search = self.search
        genes, unused = (1, len(search.study.calls)), ((EVERYONE, 1),) * (3 - search.size)
        if search.parts is not None:
            starts = (np.searchsorted(search.parts, np.arange(max(search.block) + 2)) + 1).tolist()
            return [(*unused, *((starts[part], starts[part + 1]) for part in search.block))]
        whole = (*unused, *(genes,) * search.size)
        if not search.fixed:
            return [whole]
        own = search.fixed[0] + 1, search.fixed[0] + 2
        return [(*whole[:place], own, *whole[place + 1 :]) for place in range(3 - search.size, 3)]

    def _uncut_tiles(self) -> Iterator[Tile]:
        """For each cover of a first and of a second gene, the third genes that leave the tuple the same patients."""
        starts, covers = self._bundles.starts, self.search.study.covers
        for first_genes, second_genes, third_genes in self._gene_ranges():
            firsts, seconds = (np.arange(*np.searchsorted(starts, genes)) for genes in (first_genes, second_genes))
            thirds = np.arange(*third_genes)
            for first_cover, own_firsts in _grouped(firsts, covers[starts[firsts]]):
                for second_cover, own_seconds in _grouped(seconds, covers[starts[seconds]]):
                    for cover, own_thirds in _grouped(thirds, covers[thirds] & first_cover & second_cover):
                        yield Tile(own_firsts, own_seconds, own_thirds, cover)

    def _genes_in(self, bundles: np.ndarray) -> np.ndarray:
        starts = self._bundles.starts[bundles]
        sizes = self._bundles.starts[bundles + 1] - starts
        return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())

    def _tuples_in(self, tile: Tile) -> int:
        seconds = self._genes_in(tile.seconds)
        before = np.searchsorted(self._genes_in(tile.firsts), seconds)
        return int(before @ (len(tile.thirds) - np.searchsorted(tile.thirds, seconds, side="right")))

    def _route(self, tile: Tile) -> kernels.Route:
        rows = 2 + self._bundles.starts[tile.firsts + 1] - self._bundles.starts[tile.firsts]
        # Copies, as a cluster hands over arrays that cannot be written to, which Numba would compile anew for.
        return kernels.Route(tile.firsts.copy(), boxes.FIRSTS + np.cumsum(rows) - rows, tile.seconds.copy())

    def _rules(self, weights: Weights) -> boxes.Rules:
        search = self.search
        types = (PAIRWISE,) if search.size == 2 else search.types
        wanted = {None: 0b11, "positive": 0b01, "negative": 0b10}[search.direction]
        return boxes.Rules(
            np.concatenate([[0], search.regions + 1]),
            sum(1 << test for test in types),
            sum(wanted << 2 * test for test in types),
            search.min_deaths,
            weights.slack,
            weights.deaths_suffice,
            0.0,
        )

    def _workspace(self, tile: Tile, weights: Weights) -> tuple[Panel, Sweeps, boxes.Scratch]:
        calls, patients, thirds = self.search.study.calls, len(self.search.study.dead), tile.thirds.copy()
        by_patient = aligned_zeros((patients, COLUMNS // 8), np.uint8)
        transpose_calls(calls, thirds, by_patient)
        vectors = -(-(FIRST_COLUMN + len(thirds)) // LANES)
        rows = boxes.FIRSTS + len(tile.firsts) * (2 + boxes.LARGEST_BUNDLE)
        passed = np.cumsum(np.bincount(thirds, minlength=len(calls)))
        return (
            Panel(by_patient.view(MASK_DTYPE), weights.values, thirds, passed, vectors),
            Sweeps(
                aligned_zeros((rows, 2, COLUMNS), np.int32),
                np.zeros((boxes.ROLLING + 1, calls.shape[1]), np.int64),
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


def _cut(values: np.ndarray, most: int) -> Iterator[np.ndarray]:
    return (values[start : start + most] for start in range(0, len(values), most))


def _grouped(values: np.ndarray, keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    return ((key, values[keys == key]) for key in np.unique(keys).tolist())


class BiomarkerScan(Scan):
    """One pair with every third gene. There are few enough tests to do each exactly, and to keep them all."""

    unit = "triplets"
    _TILE_GENES = 8192

    def __init__(self, search: Search, *, by_region: bool = True) -> None:
        self.search = search
        self.ranking = Ranking(HIT, TEST_FIELDS, search.top, ("region_3",) * by_region)
        self._thirds = np.setdiff1d(np.arange(search.study.gene_count()), search.fixed) + 1

    def tiles(self) -> Iterator[tuple[int, int]]:
        for start in range(0, len(self._thirds), self._TILE_GENES):
            yield start, min(self._TILE_GENES, len(self._thirds) - start)

    def run_tile(self, tile: int, floor: float) -> TileResult:
        search, (first, second) = self.search, self.search.fixed
        thirds = self._thirds[tile : tile + self._TILE_GENES]
        tests = np.array(
            [(first + 1, second + 1, third, test) for third in thirds for test in search.types], int
        ).reshape(-1, 4)
        sums = search.study.sums(tests)
        done = sums.testable(search.min_deaths)
        kept = done & on_side(sums.effect(), search.direction)
        hits = _hits(tests[kept], sums.statistic()[kept], np.concatenate([[0], search.regions + 1]))
        return TileResult(self.ranking.best(hits), {"tests": int(done.sum())})

    def compile(self) -> None:
        self.run_tile(len(self._thirds), 0.0)


def on_side(effects: np.ndarray, direction: str | None) -> np.ndarray:
    return np.ones(len(effects), bool) if direction is None else effects < 0 if direction == "negative" else effects > 0
