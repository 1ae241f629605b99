"""One dosage for each sample, from its call, its ploidy and whatever dosage it has."""

import numpy as np

from fastscan.io.contents.variants import CONTRADICTED, DOUBLED, EMPTY, HAPLOID
from fastscan.numerics.jit import kernel

MISSING_ALLELE, NO_ALLELE = -1, -2
#: One allele's dosage, with room for rounding.
_LARGEST_HAPLOID = 1.0005
#: A variant is marked if over this share of its dosages lie nearly two alleles from their calls.
_CONTRARY_SHARE = 0.1


@kernel
def merge_dosages(calls: np.ndarray, sexed: np.ndarray, haploid: int, dosages: np.ndarray, marks: np.ndarray) -> None:
    """Fill the gaps of `dosages` from the calls, and count a haploid sample's allele `haploid` times.

    A lone "." is a haploid sample's if the variant is `sexed` or has a haploid call. Elsewhere it is anybody's.
    """
    samples = calls.shape[1]
    for variant in range(len(calls)):
        lone = called_lone = above = 0
        for sample in range(samples):
            single = calls[variant, sample, 1] == NO_ALLELE
            called = single & (calls[variant, sample, 0] >= 0)
            lone, called_lone = lone + single, called_lone + called
            above += called & (dosages[variant, sample] > _LARGEST_HAPLOID)
        # Some programs write a haploid dosage from 0 to 2.
        scale = np.float32(haploid / 2 if above else haploid)
        for sample in range(samples if lone and (called_lone or sexed[variant]) else 0):
            dosage = dosages[variant, sample]
            if calls[variant, sample, 1] == NO_ALLELE and (dosage <= _LARGEST_HAPLOID or (above and dosage > 0)):
                dosages[variant, sample] *= scale
                called_lone += 1
        contrary = known = 0
        for sample in range(samples):
            first, second, dosage = calls[variant, sample, 0], calls[variant, sample, 1], dosages[variant, sample]
            call = np.float32(first * haploid if second == NO_ALLELE else first + second)
            call = np.float32(np.nan) if (first < 0) | (second == MISSING_ALLELE) else call
            contrary += abs(dosage - call) > np.float32(1.5)
            dosage = call if np.isnan(dosage) else dosage
            dosages[variant, sample] = dosage
            known += not np.isnan(dosage)
        marks[variant] = HAPLOID * (called_lone > 0) | DOUBLED * (above > 0) | EMPTY * (known == 0)
        marks[variant] |= CONTRADICTED * (contrary > _CONTRARY_SHARE * samples)
