"""The subtype scan as the engine sees it: a pass over all variants, and an exact pass over the best."""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastscan.engine.scan import Scan, TileResult
from fastscan.engine.top_hits import Ranking
from fastscan.errors import InputError
from fastscan.io.contents.genotypes import Block, Genotypes, Variants
from fastscan.io.meaning.positions import chromosome_number
from fastscan.io.text import bgzf
from fastscan.subtypes import score_files, summary, table
from fastscan.subtypes.sketcher import Sketcher
from fastscan.subtypes.statistics import LOW_COUNT, ROW, degrees_of_freedom
from fastscan.subtypes.tester import Tester

Region = tuple[str, int, int]
#: `line` counts the variants of the tile, so that the variant's row of the table can be found again.
CANDIDATE = np.dtype([("score", "f8"), ("site", "i8"), ("alt", "i8"), ("tile", "i8"), ("line", "i8")])
EXACT = np.dtype([*CANDIDATE.descr, ("row", ROW)])
_ORDER = ("site", "alt")
#: MTOP refits every variant with any p-value under this.
REFIT_BELOW = 1e-4
_TILE_CALLS = 80_000_000
_MOST_TILE_SITES = 16_384


def in_region(variants: Variants, region: Region) -> np.ndarray:
    wanted, (_, low, high) = chromosome_number(region[0]), region
    same = {name: chromosome_number(name) == wanted for name in set(variants.chromosome)}
    positions = pd.to_numeric(variants.position, errors="coerce")
    return np.array([same[name] for name in variants.chromosome], bool) & (positions >= low) & (positions <= high)


class Outputs(NamedTuple):
    table: bool
    scores: bool


class VariantScan(Scan):
    """Streams a row for every variant. Its hits are candidates, ranked by the screen."""

    unit, tile_bytes = "variants", 300_000_000

    def __init__(
        self, tester: Tester, candidates: int, region: Region | None, outputs: Outputs, refit_below: float
    ) -> None:
        self._tester, self._region, self._outputs, self._refit_below = tester, region, outputs, refit_below
        self.ranking = Ranking(CANDIDATE, _ORDER, candidates)
        self._sketcher = Sketcher(tester) if outputs.scores else None
        genotypes, study = tester.study.genotypes, tester.study
        self.df, self.mixed = degrees_of_freedom(len(study.design.names), study.fixed), study.fixed is not None
        self.span = (0, genotypes.sites) if region is None else _span_of(genotypes, region)
        calls = _TILE_CALLS // (4 if genotypes.has_dosages or outputs.scores else 1)
        sites = min(calls // len(genotypes.samples), 64 if self.mixed and refit_below >= 1 else _MOST_TILE_SITES)
        self._length = sites if sites * 8 < genotypes.step else max(sites // genotypes.step, 1) * genotypes.step
        self._length = max(self._length, 1)
        self._tile_count = (self.span[1] - 1) // self._length - self.span[0] // self._length + 1

    def tiles(self) -> Iterator[tuple[tuple[int, int, int], int]]:
        low, high = self.span
        for number, start in enumerate(range(low - low % self._length, high, self._length)):
            start, stop = max(start, low), min(start + self._length, high)
            yield (number, start, stop), stop - start

    def run_tile(self, tile: tuple[int, int, int], floor: float) -> TileResult:
        number, start, stop = tile
        block = self._tester.study.genotypes.read(start, stop)
        if self._region is not None:
            block = block.take(in_region(block.variants, self._region))
        return self._result(block, number, floor)

    def compile(self) -> None:
        genotypes = self._tester.study.genotypes
        variants = Variants.biallelic(self.span[0], *[["1"]] * 5)
        self._result(Block(variants, np.full((1, -(-len(genotypes.samples) // 4)), 0xFF, np.uint8)), 0, np.inf)
        self._tester.calibrator.compile()

    def places(self, sites: np.ndarray) -> np.ndarray:
        return (sites - self.span[0]) / (self.span[1] - self.span[0])

    def _result(self, block: Block, number: int, floor: float) -> TileResult:
        tested = self._tester.exact(block) if self._outputs.scores else self._tester.screen(block)
        rows, variants, started = tested.rows, block.variants, time.perf_counter()
        if self.mixed and self._refit_below:
            least = np.fmin.reduce([rows[name] for name in ("p_value", "p_fixed", "p_random", "p_heterogeneity")])
            self._tester.refit(block, tested, np.flatnonzero(least <= math.log(self._refit_below)))
        counts: dict[str, Any] = {"refit_seconds": time.perf_counter() - started}
        self._tester.calibrator.correct(block, tested)
        counts["lines"] = np.bincount([number], [len(rows)], self._tile_count).astype(np.int32)
        counts |= summary.tile_counts(rows, variants.chromosome, self.places(variants.site))
        lines = np.flatnonzero((rows["status"] <= LOW_COUNT) & (-rows["p_value"] >= floor))
        hits = np.rec.fromarrays(
            [-rows["p_value"][lines], variants.site[lines], variants.alt[lines], np.full(len(lines), number), lines],
            CANDIDATE,
        )
        streams = {}
        if self._outputs.table:
            digits = table.EXACT_DIGITS if self._outputs.scores else table.SCREENED_DIGITS
            text = table.variant_lines(variants, rows, self.df, self.mixed, digits)
            streams[table.VARIANTS_FILE] = bgzf.compress((b"" if number else table.header_line(self.mixed)) + text)
        if self._sketcher is not None:
            opening = b"" if number else score_files.description_bytes(self._tester.study, self._sketcher.sketch)
            extras = self._sketcher.of_variants(block, rows)
            streams[score_files.SCORES_FILE] = opening + score_files.block_bytes(variants, tested, extras)
        return TileResult(self.ranking.best(np.asarray(hits).view(CANDIDATE)), counts, streams)


class ExactPass(Scan):
    """The candidates again, in float64 and with MTOP's refits. All come back, with a score of -1 if now untestable."""

    unit = "variants"

    def __init__(self, tester: Tester, candidates: np.ndarray) -> None:
        self._tester, self._candidates = tester, np.sort(candidates, order=_ORDER)
        self.ranking = Ranking(EXACT, _ORDER, len(candidates))
        self._length = 256 if tester.study.fixed is None else 32

    def tiles(self) -> Iterator[tuple[int, int]]:
        for start in range(0, len(self._candidates), self._length):
            yield start, min(self._length, len(self._candidates) - start)

    def run_tile(self, tile: int, floor: float) -> TileResult:
        candidates = self._candidates[tile : tile + self._length]
        hits = np.zeros(len(candidates), EXACT)
        for name in CANDIDATE.names or ():
            hits[name] = candidates[name]
        hits["row"] = exact_rows(self._tester, block_of(self._tester.study.genotypes, candidates))
        hits["score"] = np.nan_to_num(-hits["row"]["p_value"], nan=-1)
        return TileResult(hits)


def exact_rows(tester: Tester, block: Block) -> np.ndarray:
    tested = tester.exact(block)
    tester.refit(block, tested, np.flatnonzero(tested.rows["status"] <= LOW_COUNT))
    tester.calibrator.correct(block, tested)
    return tested.rows


def _runs_of(genotypes: Genotypes, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, int, int]]:
    """Groups of `wanted` that one read serves, each with its range of sites."""
    homes = wanted["site"] // genotypes.step
    for home in np.unique(homes):
        own = np.flatnonzero(homes == home)
        yield own, int(wanted["site"][own].min()), int(wanted["site"][own].max()) + 1


def _rows_of(variants: Variants, wanted: np.ndarray) -> np.ndarray:
    return np.searchsorted(variants.site, wanted["site"]) + wanted["alt"] - 1


def variants_of(genotypes: Genotypes, wanted: np.ndarray) -> Variants:
    """The labels of the variants at `wanted` (site, alt), in that order."""
    parts = []
    for own, start, stop in _runs_of(genotypes, wanted):
        variants = genotypes.variants(start, stop)
        parts.append((own, variants.take(_rows_of(variants, wanted[own]))))
    return Variants.gathered(len(wanted), parts)


def block_of(genotypes: Genotypes, wanted: np.ndarray) -> Block:
    """Their dosages too."""
    parts, dosages = [], np.empty((len(wanted), len(genotypes.samples)))
    for own, start, stop in _runs_of(genotypes, wanted):
        block = genotypes.read(start, stop)
        block = block.take(_rows_of(block.variants, wanted[own]))
        dosages[own] = block.dosages(len(genotypes.samples))
        parts.append((own, block.variants))
    return Block(Variants.gathered(len(wanted), parts), dosages)


def _span_of(genotypes: Genotypes, region: Region) -> tuple[int, int]:
    inside: list[int] = []
    seen: dict[str, None] = {}
    for start, stop in genotypes.runs():
        variants = genotypes.variants(start, stop)
        seen |= dict.fromkeys(variants.chromosome)
        if len(sites := variants.site[in_region(variants, region)]):
            inside += [int(sites[0]), int(sites[-1])]
    if not inside:
        raise InputError(
            f"{genotypes.name} has no variant in --region. Its chromosomes are {', '.join(list(seen)[:30])}."
        )
    return inside[0], inside[-1] + 1
