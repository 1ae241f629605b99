"""The module scan as the engine sees it. A tile is a block of gene pairs over all pairs of loci."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastscan.coexpression import kernels, model
from fastscan.coexpression.kernels import BLOCKED, NEVER, PAIRS, TABLES
from fastscan.coexpression.loci import testable_pairs
from fastscan.coexpression.marginal import marginal_log_p
from fastscan.coexpression.path import FIRSTS, STEPS, Path, empty_path, plan_path
from fastscan.engine.scan import Scan, TileResult
from fastscan.engine.top_hits import Ranking
from fastscan.numerics.fast_log import UNITS_AT_ONE, UNITS_PER_NAT
from fastscan.numerics.tails import chi2_quantile
from fastscan.numerics.vectors import LANES, aligned_zeros

MODULE_FIELDS = ("gene_1", "gene_2", "locus_1", "locus_2")
HIT = np.dtype([("score", "f8"), *((name, "i4") for name in MODULE_FIELDS), ("modules", "i8")])
_TILE_MODULES = 1e10
_TILE_STEP, _WIDEST_TILE = 32, 256
#: Room for the rounding of the float32 sums of logarithms, in bit units for each sample.
_SUM_ROUNDING = 2000.0
_EXACT_BATCH = 100_000
#: How far the paper sets PA's cutoff under the least LR of a hit.
_PA_ALLOWANCE = 5.8


@dataclass(frozen=True)
class Criteria:
    """What makes a module a hit."""

    min_cell: int
    marginal_p: float
    max_p: float
    #: None stands for the exact screen.
    pa_cutoff: float | None

    @property
    def least_ratio(self) -> float:
        """A little under the least LR with which any pattern can be a hit."""
        return chi2_quantile(self.max_p) - 1e-6


def usual_pa_cutoff(max_p: float) -> int:
    return math.floor(chi2_quantile(max_p) - _PA_ALLOWANCE)


def modules_of(hits: np.ndarray) -> np.ndarray:
    return np.column_stack([hits[name] for name in MODULE_FIELDS])


class ModuleScan(Scan):
    unit = "modules"

    def __init__(self, cross: model.Cross, criteria: Criteria, top: int, *, all_modules: bool = False) -> None:
        self.cross, self._criteria, self._all_modules = cross, criteria, all_modules
        self.ranking = Ranking(HIT, MODULE_FIELDS, top)
        self._usable = ~(marginal_log_p(cross) <= (math.log(criteria.marginal_p) if criteria.marginal_p else -np.inf))
        self.locus_pairs = sum(int(valid.sum()) for _, valid in testable_pairs(cross.calls, criteria.min_cell))
        side = math.sqrt(_TILE_MODULES / max(self.locus_pairs, 1))
        self._side = min(_TILE_STEP * max(round(side / _TILE_STEP), 1), _WIDEST_TILE)
        self.tile_bytes = self._side * (8 * len(cross.calls) + 64 * cross.calls.shape[1]) + 60_000_000

    def size(self) -> int:
        return math.comb(len(self.cross.scores), 2) * self.locus_pairs

    def advice(self) -> str:
        return "Choose genes with --genes, or merge more markers with --merge-within."

    def tiles(self) -> Iterator[tuple[tuple[range, range], int]]:
        genes = len(self.cross.scores)
        blocks = [range(start, min(start + self._side, genes)) for start in range(0, genes, self._side)]
        for index, rows in enumerate(blocks):
            for columns in blocks[index:]:
                pairs = math.comb(len(rows), 2) if rows == columns else len(rows) * len(columns)
                if pairs:
                    yield (rows, columns), pairs * self.locus_pairs

    def count_tests(self) -> int:
        """The modules that pass the rules on cells and marginal linkage, but for those of one gene twice."""
        scores = self.cross.scores
        leading = scores[np.arange(len(scores)), (scores != 0).argmax(axis=1)]
        _, kind, copies = np.unique(
            (scores * np.sign(leading)[:, None]).round(9), axis=0, return_inverse=True, return_counts=True
        )
        total = 0
        for sign, genes in [
            (1, np.arange(len(scores))),
            *((-1, np.flatnonzero(kind == at)) for at in np.flatnonzero(copies > 1)),
        ]:
            usable = self._usable[:, genes].astype(np.float32)
            for loci, valid in testable_pairs(self.cross.calls, self._criteria.min_cell):
                both = (usable[loci] @ usable.T)[valid].astype(np.int64)
                total += sign * int((both * (both - 1) // 2).sum())
        return total

    def run_tile(self, tile: tuple[range, range], floor: float) -> TileResult:
        """Every hit of the tile is found, whatever the floor, since each adds to its gene pair's count."""
        everything, leaders, degenerate = self.ranking.empty(), self.ranking.empty(), 0
        counts = np.zeros((len(tile[0]), len(tile[1])), np.int64)
        per_pair = Ranking(HIT, MODULE_FIELDS, counts.size, group=MODULE_FIELDS[:2])

        def places(hits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return hits["gene_1"] - tile[0].start, hits["gene_2"] - tile[1].start

        for modules in self.screened(tile):
            hits, unbounded = self._hits_among(modules)
            degenerate += unbounded
            np.add.at(counts, places(hits), 1)
            leaders = per_pair.best(np.concatenate([leaders, hits]))
            if self._all_modules:
                everything = self.ranking.best(np.concatenate([everything, hits]))
        kept = everything if self._all_modules else self.ranking.best(leaders)
        kept["modules"] = counts[places(kept)]
        return TileResult(kept, {"modules": int(counts.sum()), "gene_pairs": len(leaders), "degenerate": degenerate})

    def compile(self) -> None:
        calls = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], np.uint8).repeat(4, axis=1)
        tiny = model.Cross(np.sin(np.arange(32.0).reshape(2, 16) ** 2), calls)
        ModuleScan(tiny, Criteria(4, 0, 1, None), 1).run_tile((range(2), range(2)), 0)

    def screened(self, tile: tuple[range, range]) -> Iterator[np.ndarray]:
        """The tile's modules that pass the float32 screen, in batches."""
        waiting: list[np.ndarray] = []
        count = 0
        for modules in self._swept(tile):
            waiting.append(modules)
            count += len(modules)
            if count >= _EXACT_BATCH:
                yield np.concatenate(waiting)
                waiting, count = [], 0
        if count:
            yield np.concatenate(waiting)

    def _paths(self) -> Iterator[tuple[int, Path, int]]:
        """Paths that together cover all testable pairs of loci, each with its earliest first locus and its steps."""
        calls = self.cross.calls
        path = empty_path(calls.shape[1])
        for first in range(0, len(calls), FIRSTS):
            firsts, second = calls.take(range(first, first + FIRSTS), axis=0, mode="clip"), first + 1
            while second < len(calls):
                steps, second = plan_path(calls, firsts, (first, second), self._criteria.min_cell, path)
                if steps > 1:
                    yield first, path, steps

    def _swept(self, tile: tuple[range, range]) -> Iterator[np.ndarray]:
        (xs, rows), (ys, columns) = (self._genes(genes) for genes in tile)
        terms = self._pair_terms(tile, xs, ys).astype(np.float32)
        products, squares = aligned_zeros((TABLES * PAIRS,), np.float32), aligned_zeros((TABLES * LANES,), np.int32)
        found = np.empty((_EXACT_BATCH + STEPS * FIRSTS * PAIRS, 3), np.int32)
        for first, path, steps in self._paths():
            for genes in (rows, columns):
                kernels.fill_squares(genes, path, steps, first, squares)
            block = 0
            while block >= 0:
                block, count = kernels.sweep(rows, columns, path, steps, terms, products, found, block)
                genes_1, genes_2, stops = found[:count].T
                loci = first + stops % FIRSTS, path.loci[stops // FIRSTS]
                yield np.column_stack([genes_1 + tile[0].start, genes_2 + tile[1].start, *loci])

    def _genes(self, genes: range) -> tuple[np.ndarray, kernels.Genes]:
        """The genes' scores as float64[samples, padded genes], and as the kernels take them."""
        loci, samples = self.cross.calls.shape
        strips, unit = -(-len(genes) // LANES), samples / 2**30
        scores, blocked = (
            np.zeros((samples, strips * LANES)),
            aligned_zeros((loci + FIRSTS, strips * LANES), np.float32),
        )
        scores[:, : len(genes)], blocked[:] = self.cross.scores[genes].T, BLOCKED
        blocked[:loci, : len(genes)][self._usable[:, genes]] = 0

        def by_entry(table: np.ndarray, dtype: type) -> np.ndarray:
            values = table.reshape(samples, strips, LANES).transpose(1, 0, 2)
            result = aligned_zeros((strips, samples, 2, LANES), dtype)
            result[:, :, 0], result[:, :, 1] = values, -values
            return result.reshape(strips, -1)

        signed, squares = by_entry(scores, np.float32), by_entry(np.rint(scores**2 / unit), np.int32)
        return scores, kernels.Genes(
            signed, squares, unit, blocked, aligned_zeros((strips, STEPS * FIRSTS * 4 * LANES), np.float32)
        )

    def _pair_terms(self, tile: tuple[range, range], xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
        """n log(det / n^2) - least LR, in bit units."""
        samples, squares = len(xs), np.outer((xs**2).sum(axis=0), (ys**2).sum(axis=0))
        determinants = squares - (xs.T @ ys) ** 2
        ordered = np.less.outer(tile[0].start + np.arange(xs.shape[1]), tile[1].start + np.arange(ys.shape[1]))
        wanted = ordered & (determinants > model.DEGENERATE * squares)
        nats = samples * np.log(np.where(wanted, determinants, 1) / samples**2) - self._criteria.least_ratio
        return np.where(wanted, nats * UNITS_PER_NAT + samples * (UNITS_AT_ONE + _SUM_ROUNDING), NEVER)

    def _hits_among(self, modules: np.ndarray) -> tuple[np.ndarray, int]:
        """The hits, and how many modules pass the screen but have no maximum likelihood."""
        criteria, sums = self._criteria, model.cell_sums(self.cross, modules)
        passed = ~(model.free_variance_ratio(sums) < criteria.least_ratio)
        passed &= self._usable[modules[:, [2, 2, 3, 3]], modules[:, [0, 1, 0, 1]]].all(axis=1)
        if criteria.pa_cutoff is not None:
            passed &= model.pa_score(sums) > criteria.pa_cutoff
        degenerate = passed & model.is_degenerate(sums)
        rows = np.flatnonzero(passed & ~degenerate)
        ratios = model.likelihood_ratios(sums[:, rows], criteria.least_ratio)
        strong = ratios[:, -1] >= criteria.least_ratio
        verdict = model.judge(ratios[strong], criteria.max_p)
        chosen = verdict.epistatic & (verdict.log_p < math.log(criteria.max_p))
        hits = np.zeros(chosen.sum(), HIT)
        hits["score"] = -verdict.log_p[chosen]
        for name, column in zip(MODULE_FIELDS, modules[rows[strong][chosen]].T, strict=True):
            hits[name] = column
        return hits, int(degenerate.sum())
