"""How many gene pairs chance alone would give, from a small share of the scan's work.

Random blocks of gene pairs are scanned with their samples shuffled, so that they keep the real pairs' odd samples and
the real loci. A looser cutoff gives enough pairs to count, and an exponential tail carries the count to smaller p.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from fastscan.coexpression.gene_pairs import HIT, MODULE_FIELDS, GenePairScan
from fastscan.engine.scan import Scan, TileResult
from fastscan.engine.top_hits import Ranking
from fastscan.numerics.tails import chi2_quantile

#: The share of the scan's work, or for a small scan up to so many modules or gene pairs.
_SHARE, _FEWEST_MODULES, _ENOUGH_PAIRS = 0.03, 3e8, 16_000
_SIDE_STEP, _MOST_TILES = 16, 400
#: Of all pairs, about this many times modules * p pass a cutoff p, for one locus and for two.
_PASSING = {1: 0.7, 2: 10}
_WANTED_PAIRS, _MOST_PASSING = 600, 0.1
#: Scores are counted in bins of this many nats above the cutoff.
_BIN, _BINS = 0.05, 4000
#: A count is taken as it is down to this many pairs. The tail beyond is fitted to at most the second number.
_COUNTED, _FITTED = 30, 400


class ChanceScan(Scan):
    unit = "modules"

    def __init__(self, main: GenePairScan, seed: int) -> None:
        self._kind, self._cross, self._seed, self._sets = type(main), main.cross, seed, main.locus_sets
        self.ranking, genes = Ranking(HIT, MODULE_FIELDS, 1), len(main.cross.scores)
        self.all_pairs = math.comb(genes, 2)
        pairs = max(_SHARE * self.all_pairs, min(_FEWEST_MODULES / self._sets, _ENOUGH_PAIRS))
        # Many small blocks see many shuffles. A block of fewer genes than one step costs as much as a whole one.
        side = _SIDE_STEP * math.ceil(math.sqrt(pairs / _MOST_TILES) / _SIDE_STEP)
        self._side, self._count = min(side, genes // 2), math.ceil(pairs / side**2)
        self.pairs, real = self._count * self._side**2, main.criteria
        share = min(_WANTED_PAIRS / self.pairs, _MOST_PASSING)
        loose = max(share / self._sets / _PASSING[main.loci], real.max_p)
        lower = chi2_quantile(real.max_p) - chi2_quantile(loose)
        cutoff = None if real.pa_cutoff is None else real.pa_cutoff - lower
        self.criteria = dataclasses.replace(real, max_p=loose, pa_cutoff=cutoff)

    def tiles(self) -> Iterator[tuple[int, int]]:
        return ((number, self._side**2 * self._sets) for number in range(self._count))

    def run_tile(self, tile: int, floor: float) -> TileResult:
        generator, (genes, samples), side = (
            np.random.default_rng([self._seed, 0, tile]),
            self._cross.scores.shape,
            self._side,
        )
        scores = self._cross.scores[generator.choice(genes, 2 * side, replace=False)]
        cross = self._cross._replace(scores=scores.take(generator.permutation(samples), axis=1))
        scan, best = self._kind(cross, self.criteria, 1, locus_sets=self._sets), np.zeros((2, side, side))
        for modules in scan.screened((range(side), range(side, 2 * side))):
            hits, robust, _ = scan.hits_among(modules)
            for own, found in zip(best, (hits["score"], robust), strict=True):
                np.maximum.at(own, (hits["gene_1"], hits["gene_2"] - side), found)
        excess = best + math.log(self.criteria.max_p)
        bins = (np.minimum(own[own > 0] / _BIN, _BINS - 1).astype(int) for own in excess)
        return TileResult(self.ranking.empty(), {"bins": np.array([np.bincount(own, None, _BINS) for own in bins])})

    def expected(self, bins: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The gene pairs of a whole scan that chance takes past each score, from one row of the tiles' `bins`."""
        edges, beyond = np.arange(_BINS) * _BIN, np.cumsum(bins[::-1])[::-1]
        # A pair counts once however many of its modules pass, so the tail is fitted to the rate of passes.
        rates = -np.log1p(-np.minimum(np.maximum(beyond, 0.5) / self.pairs, 1 - 1e-9))
        last, first = max(int(np.count_nonzero(beyond >= _COUNTED)) - 1, 0), int(np.count_nonzero(beyond > _FITTED))
        first = min(first, last)
        total = bins[first:] @ (edges[first:] + _BIN / 2 - edges[first])
        # No tail here is lighter than that of chi-squared, whose slope is 1. A few pairs alone say little.
        slope = min((beyond[first] + 5) / (total + 5 / 0.7), 1.0)
        excess = np.maximum(scores + math.log(self.criteria.max_p), 0)
        logs = np.interp(excess, edges[: last + 1], np.log(rates[: last + 1])) - slope * np.maximum(
            excess - edges[last], 0
        )
        return self.all_pairs * -np.expm1(-np.exp(logs))
