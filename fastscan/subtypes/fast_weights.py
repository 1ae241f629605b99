"""The float32 form of the table of weights, which screens every variant."""

import numpy as np

from fastscan.io.genotypes.blocks import CODE_DOSAGES, MISSING_CODE, pack_codes
from fastscan.numerics.vectors import LANES, aligned_zeros
from fastscan.subtypes import kernels
from fastscan.subtypes.kernels import GROUP, LOW_BITS, STRIP, WORD_PEOPLE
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
        self._strips: np.ndarray | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_strips": None}  # their layout suits this processor only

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

    def of_calls(self, words: np.ndarray, counts: np.ndarray, means: np.ndarray) -> tuple[Scores, np.ndarray]:
        """Scores of hard calls. A missing call takes the variant's mean."""
        usual = np.where(np.arange(4) == MISSING_CODE, -1, counts).argmax(axis=1)
        dosages = np.where(np.arange(4) == MISSING_CODE, means[:, None], CODE_DOSAGES) - CODE_DOSAGES[usual, None]
        dosages = np.hstack([dosages, dosages**2]).astype(np.float32).ravel()
        repeated = (usual.astype(np.uint64) * np.uint64(LOW_BITS)).view(np.int64)
        strips, turned, width = self._laid_out(), np.ascontiguousarray(words.T), self._linear.shape[1]
        sums = aligned_zeros((len(strips), len(words), STRIP), np.float32)
        for index, strip in enumerate(strips):
            groups = min(max(-(-(width - 3 * GROUP * index) // GROUP), 1), 3)
            kernels.add_rows(turned, self._analysed, repeated, dosages, strip.ravel(), groups, sums[index].ravel())
        squared, linear = (
            np.hstack(list(part)) if len(part) > 1 else part[0] for part in (sums[:, :, :LANES], sums[:, :, LANES:])
        )
        return self._assembled(linear[:, :width], squared[:, : self._curvature.shape[1]])

    def of_dosages(self, centred: np.ndarray) -> tuple[Scores, np.ndarray]:
        centred = centred.astype(np.float32, copy=False)
        return self._assembled(centred @ self._linear, (centred * centred) @ self._curvature)

    def _assembled(self, linear: np.ndarray, squared: np.ndarray) -> tuple[Scores, np.ndarray]:
        size = self._weights.columns
        return self._weights.assemble(linear[:, :size], squared, linear[:, size:] @ self._expansion)

    def _laid_out(self) -> np.ndarray:
        if self._strips is None:
            count = max(-(-self._linear.shape[1] // (3 * GROUP)), -(-self._curvature.shape[1] // LANES))
            strips = aligned_zeros((count, len(self._analysed) * WORD_PEOPLE, STRIP), np.float32)
            for index, strip in enumerate(strips):
                squared = self._curvature[:, index * LANES : (index + 1) * LANES]
                linear = self._linear[:, index * 3 * GROUP : (index + 1) * 3 * GROUP]
                strip[self._columns, : squared.shape[1]] = squared
                strip[self._columns, LANES : LANES + linear.shape[1]] = linear
            self._strips = strips
        return self._strips
