"""Which rows of a scan stand alone. Neighbouring genes and related types make one chance event fill many rows.

A *peak* is a row whose test is not much correlated with that of any better row. Peaks past a high threshold are rare
and nearly independent, so their number is Poisson's, and the chance of any is 1 - exp(-their expected number).
"""

import numpy as np

from fastscan.numerics import bits
from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.vectors import popcount
from fastscan.survival.model import GROUPS, Patients, genotype_word
from fastscan.survival.study import Study

_LINKED = 0.5
_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])


def peaks_among(study: Study, tests: np.ndarray, most: int) -> np.ndarray:
    """The rows of the first `most` peaks among `tests`, which are best first."""
    groups = np.zeros((len(tests), 4, study.calls.shape[1]), np.int64)
    for rows, patients in study.by_cover(tests):
        _fill_groups(patients, np.ascontiguousarray(tests, np.int64), rows, groups)
    # A test compares mean residuals. Under permutation two tests covary as these weights on their patients do.
    weights, peaks = _SIGNS / np.maximum(bits.count(groups), 1), np.zeros(most, np.int64)
    return peaks[: _find_peaks(groups, weights, np.abs(weights).sum(axis=1), peaks)]


@kernel
def _fill_groups(patients: Patients, tests: np.ndarray, rows: np.ndarray, groups: np.ndarray) -> None:
    for index in range(len(rows)):
        row = rows[index]
        genes = tests[row, 0], tests[row, 1], tests[row, 2]
        for group in range(4):
            for word in range(groups.shape[2]):
                groups[row, group, word] = genotype_word(patients, genes, GROUPS[tests[row, 3], group], word)


@inlined
def _covariance(groups: np.ndarray, weights: np.ndarray, row: int, other: int) -> float:
    total = 0.0
    for left in range(4):
        for right in range(4):
            shared = 0
            for word in range(groups.shape[2]):
                shared += popcount(groups[row, left, word] & groups[other, right, word])
            total += shared * weights[row, left] * weights[other, right]
    return total


@kernel
def _find_peaks(groups: np.ndarray, weights: np.ndarray, variances: np.ndarray, peaks: np.ndarray) -> int:
    count = 0
    for row in range(len(groups)):
        for other in range(row):
            covariance = _covariance(groups, weights, row, other)
            if covariance**2 > _LINKED**2 * variances[row] * variances[other]:
                break
        else:
            peaks[count] = row
            count += 1
            if count == len(peaks):
                break
    return count
