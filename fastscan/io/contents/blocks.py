"""Genotypes as files keep them, and as a scan takes them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.call_kernels import NO_ALLELE, merge_dosages
from fastscan.io.contents.positions import chromosome_numbers
from fastscan.io.contents.variants import HAPLOID, Variants

#: The effect allele's dosage for each two-bit code of a PLINK .bed file.
CODE_DOSAGES = np.array([2, np.nan, 1, 0], np.float32)
MISSING_CODE = 1
MISSING_BYTE = 0b01010101
_BYTE_DOSAGES = CODE_DOSAGES[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]
#: X, Y and the mitochondrion in PLINK's numbering, and the sex chromosomes of birds.
_SOMETIMES_HAPLOID = ("23", "24", "26", "Z", "W")


def pack_codes(codes: np.ndarray) -> np.ndarray:
    """uint8[variants, samples] of two-bit codes as the rows of a .bed file."""
    padded = np.zeros((len(codes), -(-codes.shape[1] // 4) * 4), np.uint8)
    padded[:, : codes.shape[1]] = codes
    return (padded.view("<u4") * np.uint32(0x01041040) >> 24).astype(np.uint8)


def may_be_haploid(variants: Variants) -> np.ndarray:
    return np.isin(chromosome_numbers(variants.chromosome), _SOMETIMES_HAPLOID)


@dataclass
class Block:
    """Variants ready to test. `values` are the uint8 rows of a .bed file, or float dosages with NaN for missing."""

    variants: Variants
    values: np.ndarray

    @property
    def packed(self) -> bool:
        return self.values.dtype == np.uint8

    def take(self, rows: np.ndarray | slice) -> "Block":
        return Block(self.variants.take(rows), self.values[rows])

    def dosages(self, samples: int) -> np.ndarray:
        return (
            _BYTE_DOSAGES.take(self.values, axis=0).reshape(len(self.values), 4 * self.values.shape[1])[:, :samples]
            if self.packed
            else self.values
        )

    @classmethod
    def of_dosages(cls, variants: Variants, dosages: np.ndarray, source: str) -> "Block":
        """Packed if all are hard calls."""
        if np.fmin.reduce(dosages, None, initial=0) < 0 or np.fmax.reduce(dosages, None, initial=0) > 2.001:
            row, column = np.argwhere((dosages < 0) | (dosages > 2.001))[0]
            raise InputError(
                f"{source}, variant {variants.id[row]}, sample number {column + 1}: the dosage "
                f"{dosages[row, column]:g} is not between 0 and 2. Write NA for a missing one."
            )
        if any((np.abs(part - np.rint(part)) > 0).any() for part in (dosages[:4], dosages)):
            return cls(variants, dosages)
        codes = np.isnan(dosages).view(np.uint8) + 3 * (dosages == 0).view(np.uint8) + 2 * (dosages == 1).view(np.uint8)
        return cls(variants, pack_codes(codes))

    @classmethod
    def joined(cls, blocks: Sequence["Block"], samples: int) -> "Block":
        if len(blocks) == 1:
            return blocks[0]
        values = [np.zeros((0, samples), np.float32), *(own.dosages(samples) for own in blocks)]
        return cls(Variants.joined(own.variants for own in blocks), np.concatenate(values))


@dataclass
class Chunk:
    """Variants as a store keeps them: calls int8[variants, samples, 2] of allele 0 or 1, dosages, or both.

    A haploid sample has NO_ALLELE in second place, and its dosage counts its one allele.
    """

    variants: Variants
    calls: np.ndarray | None
    dosages: np.ndarray | None = None

    def block(self, field: str | None, haploid: int, source: str = "The genotype file") -> Block:
        """A haploid call counts `haploid` times its allele. A sample without a dosage takes its call."""
        if self.calls is None:
            assert self.dosages is not None
            return Block.of_dosages(self.variants, self.dosages, source)
        calls = np.ascontiguousarray(self.calls)
        if field == "GT" or self.dosages is None:
            pairs = calls.view("<u2")[:, :, 0]
            # Bytes of 0 or 1, and then NO_ALLELE.
            lone = ((pairs & 0xFFFE) == (NO_ALLELE & 0xFF) << 8).any(axis=1)
            return Block(self.variants.marked(HAPLOID * lone), pack_codes(_code_table(haploid).take(pairs)))
        dosages, marks = np.array(self.dosages, np.float32, order="C"), np.zeros(len(calls), np.uint8)
        merge_dosages(calls, may_be_haploid(self.variants), haploid, dosages, marks)
        return Block.of_dosages(self.variants.marked(marks), dosages, source)


def _code_table(haploid: int) -> np.ndarray:
    """A call with any allele missing is missing."""
    table = np.full((256, 256), MISSING_CODE, np.uint8)  # by second allele, then first
    table[:2, :2] = [[3, 2], [2, 0]]
    table[NO_ALLELE, :2] = 3, 0 if haploid == 2 else 2
    return table.ravel()


def split_calls(calls: np.ndarray, alts: np.ndarray) -> np.ndarray:
    """Allele indices [variants, samples, ploidy] as whether each is the variant's own ALT."""
    if calls.shape[2] > 2 and (calls[:, :, 2:] != NO_ALLELE).any():
        raise InputError("The genotypes hold a call with more than two alleles. Give haploid or diploid calls.")
    if calls.shape[2] == 1:
        calls = np.concatenate([calls, np.full_like(calls, NO_ALLELE)], axis=2)
    calls = calls[:, :, :2]
    if alts.max(initial=1) > 1 or calls.max(initial=0) > 1:
        calls = np.where(calls < 0, calls, calls == alts[:, None, None])
    return calls.astype(np.int8, copy=False)
