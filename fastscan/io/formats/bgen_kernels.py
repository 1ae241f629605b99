"""From the probabilities of a BGEN variant to dosages."""

import numpy as np

from fastscan.numerics.jit import inlined, kernel

_MISSING, _PLOIDY = 0x80, 0x3F


@kernel
def diploid_dosages(ploidies: np.ndarray, chances: np.ndarray, whole: int, phased: bool, dosages: np.ndarray) -> None:
    """The second allele's, for two alleles and probabilities of whole bytes, of which `whole` is 1."""
    weight = 1 if phased else 2
    for sample in range(len(dosages)):
        copies = 2 * whole - weight * np.int32(chances[2 * sample]) - np.int32(chances[2 * sample + 1])
        dosage = np.float32(copies * (copies > 0)) / np.float32(whole)
        dosages[sample] = np.float32(np.nan) if ploidies[sample] & _MISSING else dosage


@inlined
def _chance(data: np.ndarray, number: int, bits: int) -> int:
    start, value = number * bits, 0
    for at in range((start + bits - 1) >> 3, (start >> 3) - 1, -1):
        value = value << 8 | int(data[at])
    return value >> (start & 7) & (1 << bits) - 1


@kernel
def any_dosages(
    ploidies: np.ndarray, data: np.ndarray, bits: int, phased: bool, haploid: int, dosages: np.ndarray
) -> bool:
    """dosages[allele - 1, sample] for ploidies up to 2. False if the data end early.

    The last probability of each sample, or of each haplotype, is what the others leave.
    """
    alleles, whole, number = len(dosages) + 1, (1 << bits) - 1, 0
    for sample in range(len(ploidies)):
        ploidy = ploidies[sample] & _PLOIDY
        pairs = ploidy == 2 and not phased
        count = alleles * (alleles + 1) // 2 if pairs else alleles
        groups = 1 if pairs else int(ploidy)
        if (number + groups * (count - 1)) * bits > 8 * len(data):
            return False
        for allele in range(1, alleles):
            copies = 0
            for group in range(groups):
                left, low, high = whole, 0, 0
                for at in range(count):  # genotypes come in colex order
                    chance = _chance(data, number + group * (count - 1) + at, bits) if at < count - 1 else max(left, 0)
                    copies += chance * (int(low == allele) + int(high == allele) if pairs else int(at == allele))
                    left -= chance
                    low, high = (0, high + 1) if low == high else (low + 1, high)
            known = ploidy > 0 and not ploidies[sample] & _MISSING
            dosages[allele - 1, sample] = copies * (haploid if ploidy == 1 else 1) / whole if known else np.nan
        number += groups * (count - 1)
    return True
