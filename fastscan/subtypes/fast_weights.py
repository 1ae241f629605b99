"""The float32 form of the table of weights, which screens every variant."""

import numpy as np

from fastscan.io.contents.blocks import pack_codes
from fastscan.numerics.vectors import aligned_zeros
from fastscan.subtypes import kernels
from fastscan.subtypes.kernels import SCRATCH, STRIP, WORD_PEOPLE
from fastscan.subtypes.statistics import Scores
from fastscan.subtypes.weights import Weights

#: Directions of H whose singular value is under this share of the largest are rounding error in float32.
_NEGLIGIBLE = 3e-7


class FastWeights:
    """H's columns repeat each other (its blocks are symmetric, for one), so only a basis of them is summed."""

    def __init__(self, weights: Weights, columns: np.ndarray, samples: int) -> None:
        """`columns` places the analysed people among the `samples` of the two-bit rows."""
        self._weights = weights
        squares, directions = np.linalg.eigh(weights.overlap.T @ weights.overlap)
        basis = directions[:, squares > _NEGLIGIBLE**2 * squares[-1]]
        self._expansion = np.ascontiguousarray(basis.T, np.float32)
        self._linear = np.hstack([weights.score, weights.overlap @ basis]).astype(np.float32)
        self._curvature = weights.curvature.astype(np.float32)
        people = -(-samples // WORD_PEOPLE) * WORD_PEOPLE
        flags = np.zeros((1, people), np.uint8)
        flags[0, columns] = 1
        self._analysed, self._columns = pack_codes(flags).view("<i8")[0], columns
        self._squared = -(-self._curvature.shape[1] // STRIP)
        self._table = np.zeros((people, (self._squared - (-self._linear.shape[1] // STRIP)) * STRIP), np.float32)
        self._table[columns, : self._curvature.shape[1]] = self._curvature
        self._table[columns, self._squared * STRIP : self._squared * STRIP + self._linear.shape[1]] = self._linear

    def words(self, rows: np.ndarray) -> np.ndarray:
        """Two-bit rows as int64[variants, words]."""
        words = np.zeros((len(rows), len(self._analysed)), "<i8")
        words.view(np.uint8)[:, : rows.shape[1]] = rows
        return words

    def code_counts(self, words: np.ndarray) -> np.ndarray:
        counts = np.zeros((len(words), 4), np.int64)
        kernels.count_codes(words, self._analysed, counts)
        counts[:, 0] = len(self._columns) - counts.sum(axis=1)
        return counts

    def of_calls(self, words: np.ndarray, means: np.ndarray) -> tuple[Scores, np.ndarray]:
        """Scores of hard calls. A missing call takes the variant's mean.

        The minor allele is counted, which changes only the sign of U and leaves less to cancel in V.
        """
        flipped, table, count = means > 1, self._table, len(words)
        combinations = np.empty((words.shape[1], count), np.int64)
        kernels.number_combinations(words, flipped, combinations)
        strips = aligned_zeros((table.shape[1] // STRIP, count * STRIP), np.float32)
        kernels.add_calls(combinations, table, self._squared, aligned_zeros((SCRATCH,), np.float32), strips)
        sums = np.hstack([strip.reshape(count, STRIP) for strip in strips])
        minor_means = np.where(flipped, 2 - means, means).astype(np.float32)
        kernels.add_missing(words, self._analysed, minor_means, table, self._squared, sums)
        linear = sums[:, self._squared * STRIP :][:, : self._linear.shape[1]]
        linear[flipped, : self._weights.columns] *= -1
        return self._assembled(linear, sums[:, : self._curvature.shape[1]])

    def of_dosages(self, centred: np.ndarray, squared: np.ndarray) -> tuple[Scores, np.ndarray]:
        return self._assembled(centred @ self._linear, squared @ self._curvature)

    def _assembled(self, linear: np.ndarray, squared: np.ndarray) -> tuple[Scores, np.ndarray]:
        size = self._weights.columns
        return self._weights.assemble(linear[:, :size], squared, linear[:, size:] @ self._expansion)
