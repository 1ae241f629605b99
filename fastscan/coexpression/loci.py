"""From genotype classes to the two-class loci of a scan."""

from collections.abc import Iterator

import numpy as np

from fastscan.errors import InputError
from fastscan.io.meaning.cross_codes import FIRST, HETEROZYGOUS, NOT_FIRST, NOT_SECOND, SECOND
from fastscan.messages import log
from fastscan.numerics.bits import row_blocks

#: Inbred lines have a smaller share of heterozygous calls than this.
_RARE_HETEROZYGOTES = 0.1


def two_classes(classes: np.ndarray, collapse: str | None, source: str) -> np.ndarray:
    """Genotype classes as 0, 1 or NaN."""
    counts = {kind: np.count_nonzero(classes == kind) for kind in (FIRST, HETEROZYGOUS, SECOND)}
    present = [kind for kind, count in counts.items() if count]
    share = counts[HETEROZYGOUS] / max(sum(counts.values()), 1)
    if collapse == "dominant":
        zero, one = [FIRST], [HETEROZYGOUS, SECOND, NOT_FIRST]
    elif collapse == "recessive":
        zero, one = [FIRST, HETEROZYGOUS, NOT_SECOND], [SECOND]
    elif len(present) < 3:
        zero, one = present[:1], present[1:]
    elif share < _RARE_HETEROZYGOTES:
        zero, one = [FIRST], [SECOND]
    else:
        raise InputError(
            f"{source} has three genotype classes ({share:.0%} of calls are heterozygous), and the test takes two. "
            "Give --collapse dominant or --collapse recessive."
        )
    calls = np.where(np.isin(classes, zero), 0, np.where(np.isin(classes, one), 1, np.nan))
    if lost := np.count_nonzero(np.isnan(calls) & ~np.isnan(classes)):
        log.warning(
            f"{source}: {lost:,} rare heterozygous or partly informative calls fit neither class, and count as missing."
        )
    return calls


def filled(calls: np.ndarray, chromosomes: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Each missing call from the nearest typed marker of its chromosome, the earlier on a tie."""
    calls = calls.copy()
    for chromosome in dict.fromkeys(chromosomes):
        markers = np.flatnonzero(chromosomes == chromosome)
        for sample in np.flatnonzero(np.isnan(calls[markers]).any(axis=0)):
            gaps = np.isnan(calls[markers, sample])
            typed, untyped = markers[~gaps], markers[gaps]
            if len(typed):
                after = np.searchsorted(typed, untyped)
                before, after = typed[np.maximum(after - 1, 0)], typed[np.minimum(after, len(typed) - 1)]
                later = np.abs(positions[after] - positions[untyped]) < np.abs(positions[untyped] - positions[before])
                calls[untyped, sample] = calls[np.where(later, after, before), sample]
    return calls


def block_starts(calls: np.ndarray, within: int) -> np.ndarray:
    """The markers that differ from the last one kept in more than `within` samples."""
    kept = [0]
    for marker in range(1, len(calls)):
        if np.count_nonzero(calls[marker] != calls[kept[-1]]) > within:
            kept.append(marker)
    return np.array(kept)


def testable_pairs(calls: np.ndarray, min_cell: int) -> Iterator[tuple[slice, np.ndarray]]:
    """For blocks of first loci, which later loci leave `min_cell` samples in all four cells."""
    values = calls.astype(np.float32)
    ones = values.sum(axis=1)
    for loci in row_blocks(len(calls), len(calls)):
        both, left = values[loci] @ values.T, ones[loci, None]
        least = np.minimum(np.minimum(both, left - both), np.minimum(ones - both, calls.shape[1] - left - ones + both))
        yield loci, (least >= min_cell) & np.less.outer(np.arange(loci.start, loci.stop), np.arange(len(calls)))
