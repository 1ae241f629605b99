"""The scan of single loci. A matrix product gives each class's sum of products, and the bound of kernels.py follows.

No module that passes in exact arithmetic is dropped. Rounding moves a sum of n products by at most (n + 4) u
sqrt(XX YY), for the unit roundoff u and the sums of squares of all samples. The screen adds more than that to each
|C|, and rounds XX YY and the logarithm down.
"""

from collections.abc import Iterator

import numpy as np

from fastscan.coexpression.gene_pairs import GenePairScan, Tile
from fastscan.coexpression.kernels import BLOCKED, NEVER
from fastscan.numerics.fast_log import CLOSE_ERROR, UNITS_PER_NAT, close_log
from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import LANES, Vector, broadcast, less, load, lowest_bit, maximum, negated, without_lowest

#: Beyond this many samples the error of a float32 product would let too much through.
_MOST_IN_FLOAT32 = 4000


@inlined
def _log_determinant(squares: Vector, products: Vector, error: np.float32) -> Vector:
    """In bit units, and never above the truth. A determinant that may be 0 counts as 2^-127."""
    most = maximum(products, negated(products)) + broadcast(error)
    determinant = maximum(squares - most * most, broadcast(np.float32(0)))
    return close_log(determinant) - broadcast(np.float32(CLOSE_ERROR))


@kernel
def screen_gene(
    products: np.ndarray,
    own: np.ndarray,
    squares: np.ndarray,
    weights: np.ndarray,
    terms: np.ndarray,
    error: np.float32,
    found: np.ndarray,
) -> int:
    """List the (locus, other gene) that pass with one gene.

    products[locus, gene] are of class 1, and their last row is of all samples. own[class, locus] and squares[class,
    locus, gene] are sums of squares. weights[:, locus] are the classes' sizes, and then the loci's part of the limit.
    """
    count, loci = 0, len(products) - 1
    for locus in range(loci):
        for start in range(0, products.shape[1], LANES):
            second = load(products, (locus, start))
            first, margin = load(products, (loci, start)) - second, load(terms, start) + broadcast(weights[2, locus])
            for kind in range(2):
                spreads = load(squares, (kind, locus, start)) * broadcast(own[kind, locus])
                logs = _log_determinant(spreads, second if kind else first, error)
                margin = margin - broadcast(weights[kind, locus]) * logs
            passing = less(broadcast(np.float32(0)), margin)
            while passing:
                found[count, 0], found[count, 1] = locus, start + lowest_bit(passing)
                count, passing = count + 1, without_lowest(passing)
    return count


class LocusScan(GenePairScan):
    loci = 1

    def _testable(self) -> np.ndarray:
        ones = self.cross.calls.sum(axis=1, dtype=int)
        return np.flatnonzero(np.minimum(ones, self.cross.calls.shape[1] - ones) >= self.criteria.min_cell)

    def _usable_genes(self, usable: np.ndarray) -> Iterator[np.ndarray]:
        yield usable[self._testable()].sum(axis=1)

    def _swept(self, tile: Tile) -> Iterator[np.ndarray]:
        loci, samples = self._testable(), self.cross.calls.shape[1]
        classes = np.array([1 - self.cross.calls[loci], self.cross.calls[loci]], float)
        (xs, rows), (ys, columns) = (self._genes(genes, loci, classes) for genes in tile)
        terms, sizes = self._pair_terms(tile, xs, ys).astype(np.float32), classes.sum(axis=2)
        weights = np.vstack([sizes, UNITS_PER_NAT * (2 * sizes * np.log(sizes)).sum(axis=0)]).astype(np.float32)
        kind = np.float32 if samples <= _MOST_IN_FLOAT32 else np.float64
        widest = np.sqrt(np.square(xs).sum(axis=0).max() * np.square(ys).sum(axis=0).max())
        error = np.float32(widest * ((samples + 4) * np.finfo(kind).eps + 4 * np.finfo(np.float32).eps))
        members, found = (
            np.vstack([classes[1], np.ones(samples)]).astype(kind),
            np.empty((columns[0].size, 2), np.int32),
        )
        xs, ys = xs.astype(kind), ys.astype(kind)
        for row in np.flatnonzero((terms > NEVER / 2).any(axis=1)):
            products = (members @ (xs[:, row, None] * ys)).astype(np.float32, copy=False)
            own = np.ascontiguousarray(rows[:, :, row])
            places, others = found[: screen_gene(products, own, columns, weights, terms[row], error, found)].T
            yield np.column_stack(
                [np.full(len(others), tile[0][row]), others + tile[1].start, loci[places], loci[places]]
            )

    def _genes(self, genes: range, loci: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Scores as [samples, padded genes], and their sums of squares as float32[class, locus, padded genes]."""
        scores = np.zeros((self.cross.calls.shape[1], -(-len(genes) // LANES) * LANES))
        scores[:, : len(genes)] = self.cross.scores[genes].T
        squares = (classes @ np.square(scores) * (1 - 1e-6)).astype(np.float32)
        squares[:, :, : len(genes)][:, ~self._usable[np.ix_(loci, np.array(genes))]] = BLOCKED
        return scores, squares
