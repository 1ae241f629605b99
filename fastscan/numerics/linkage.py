"""How alike the bit-packed calls of genes are, and runs of neighbours that are near-copies."""

import numpy as np

from fastscan.numerics import bits
from fastscan.numerics.jit import kernel
from fastscan.numerics.vectors import popcount


def r_squared(both: np.ndarray, left: np.ndarray, right: np.ndarray, patients: int) -> np.ndarray:
    """From the counts of two genes and of their overlap; NaN for a constant gene."""
    both, left, right = (np.asarray(count, float) for count in (both, left, right))
    with np.errstate(invalid="ignore"):
        return (patients * both - left * right) ** 2 / (left * (patients - left) * right * (patients - right))


def regions_of(altered: np.ndarray, patients: int, least_r2: float) -> np.ndarray:
    """Each gene's region. A new one opens where r^2 with the region's first gene falls under `least_r2`."""
    regions = np.zeros(len(altered), np.int64)
    _walk_regions(altered, bits.count(altered), patients, least_r2, regions)
    return regions


@kernel
def _walk_regions(altered: np.ndarray, counts: np.ndarray, patients: int, least_r2: float, regions: np.ndarray) -> None:
    opener = 0
    for gene in range(1, len(altered)):
        both = 0
        for word in range(altered.shape[1]):
            both += popcount(altered[gene, word] & altered[opener, word])
        left, right = float(counts[gene]), float(counts[opener])
        spread = left * (patients - left) * right * (patients - right)
        linked = least_r2 < 1 and spread > 0 and (patients * both - left * right) ** 2 / spread >= least_r2
        if not linked and not left == both == right:
            opener = gene
        regions[gene] = regions[gene - 1] + (opener == gene)
