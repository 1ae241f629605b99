"""What every genotype reader gives. A site with several ALT alleles is one variant for each."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.matrix import MOST_SAMPLES, checked_samples
from fastscan.io.settings import Counting
from fastscan.io.text.containers import Container
from fastscan.messages import log

#: The effect allele's dosage for each two-bit code of a PLINK .bed file.
CODE_DOSAGES = np.array([2, np.nan, 1, 0], np.float32)
MISSING_CODE = 1
MISSING_BYTE = 0b01010101
_BYTE_DOSAGES = CODE_DOSAGES[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]
MISSING_ALLELE, NO_ALLELE = -1, -2
#: One allele's dosage, with room for rounding.
LARGEST_HAPLOID = 1.0005


class Variants(NamedTuple):
    """All but the first two are text. (site, alt) finds a variant again."""

    site: np.ndarray
    alt: np.ndarray
    chromosome: np.ndarray
    position: np.ndarray
    id: np.ndarray
    other: np.ndarray
    effect: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Variants":
        return Variants(*(field[rows] for field in self))

    @classmethod
    def biallelic(cls, start: int, *labels: Sequence[str] | np.ndarray) -> "Variants":
        count = len(labels[0])
        return cls(
            np.arange(start, start + count), np.ones(count, np.int64), *(np.asarray(label, object) for label in labels)
        )

    @classmethod
    def gathered(cls, count: int, parts: Iterable[tuple[np.ndarray, "Variants"]]) -> "Variants":
        """`count` variants from parts, each given with the rows that it fills."""
        whole = cls.biallelic(0, *(np.empty(count, object) for _ in range(5)))
        for rows, part in parts:
            for field, values in zip(whole, part, strict=True):
                field[rows] = values
        return whole


def pack_codes(codes: np.ndarray) -> np.ndarray:
    """uint8[variants, samples] of two-bit codes as the rows of a .bed file."""
    padded = np.zeros((len(codes), -(-codes.shape[1] // 4) * 4), np.uint8)
    padded[:, : codes.shape[1]] = codes
    return (padded.view("<u4") * np.uint32(0x01041040) >> 24).astype(np.uint8)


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
        if (wrong := (dosages < 0) | (dosages > 2.001)).any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(
                f"{source}, variant {variants.id[row]}, sample number {column + 1}: the dosage "
                f"{dosages[row, column]:g} is "
                "not between 0 and 2. Write NA for a missing one."
            )
        if (dosages != np.rint(dosages)).sum() > np.isnan(dosages).sum():
            return cls(variants, dosages)
        codes = np.where(np.isnan(dosages), MISSING_CODE, 3 * (dosages == 0) + 2 * (dosages == 1))
        return cls(variants, pack_codes(codes))


@dataclass
class Chunk:
    """Variants as a store keeps them: calls int8[variants, samples, 2] of allele 0 or 1, dosages, or both."""

    variants: Variants
    calls: np.ndarray | None
    dosages: np.ndarray | None = None

    def block(self, field: str | None, haploid: int) -> Block:
        """A haploid call counts `haploid` times its allele. A variant without any dosage takes its calls."""
        if self.calls is not None and (field == "GT" or self.dosages is None):
            return Block(self.variants, pack_codes(_codes(self.calls, haploid)))
        assert self.dosages is not None
        dosages = self.dosages
        if self.calls is not None:
            lone = (self.calls[:, :, 1] == NO_ALLELE) & (self.calls[:, :, 0] >= 0)
            dosages = dosages.copy()
            if lone.any():  # some programs write a haploid dosage from 0 to 2
                doubled = (lone & (dosages > LARGEST_HAPLOID)).any(axis=1, keepdims=True)
                np.multiply(dosages, np.where(doubled, haploid / 2, haploid), out=dosages, where=lone)
            empty = np.isnan(dosages).all(axis=1)
            dosages[empty] = CODE_DOSAGES[_codes(self.calls[empty], haploid)]
        return Block.of_dosages(self.variants, dosages, "The genotype file")


def _codes(calls: np.ndarray, haploid: int) -> np.ndarray:
    """A call with any allele missing is missing."""
    table = np.full((256, 256), MISSING_CODE, np.uint8)  # by second allele, then first
    table[:2, :2] = [[3, 2], [2, 0]]
    table[NO_ALLELE, :2] = 3, 0 if haploid == 2 else 2
    return table.ravel().take(np.ascontiguousarray(calls).view("<u2")[:, :, 0])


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


def sample_ids(individuals: Sequence[str], families: Sequence[str] | None, source: str) -> np.ndarray:
    """IIDs, or FID_IID where IIDs repeat."""
    if families is not None and len(set(individuals)) < len(individuals):
        log.info(
            f"{source}: IIDs repeat (such as {Counter(individuals).most_common(1)[0][0]}), so samples are named "
            f"FID_IID."
        )
        individuals = [f"{family}_{name}" for family, name in zip(families, individuals, strict=True)]
    if not 0 < len(individuals) <= MOST_SAMPLES:
        raise InputError(f"{source} has {len(individuals):,} samples. fastscan takes from 1 to {MOST_SAMPLES:,}.")
    return np.array(checked_samples(individuals, source), object)


def chunk_length(samples: int) -> int:
    """Variants in a chunk of about ten million calls."""
    return min(max(10_000_000 // samples, 1), 10_000)


class Source(ABC):
    """Genotypes that can be read from start to end."""

    name: str
    format: str
    samples: np.ndarray
    has_calls: bool = True
    has_dosages: bool = False

    def count_as(self, counting: Counting) -> None:  # noqa: B027
        """Called once before any reading. Only a format that keeps both fields, or the ploidy, has a choice."""

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]: ...


class Genotypes(Source):
    """Genotypes that workers can read anywhere. Pickling one sends its path, not its data."""

    sites: int
    #: Reading is cheapest in runs of this many sites.
    step: int

    @abstractmethod
    def variants(self, start: int, stop: int) -> Variants:
        """The variants of a range of sites."""

    @abstractmethod
    def read(self, start: int, stop: int) -> Block: ...

    def runs(self) -> Iterator[tuple[int, int]]:
        length = self.step * max(chunk_length(len(self.samples)) // self.step, 1)
        return ((start, min(start + length, self.sites)) for start in range(0, self.sites, length))

    def chunks(self) -> Iterator[Chunk]:
        for start, stop in self.runs():
            block = self.read(start, stop)
            dosages = block.dosages(len(self.samples))
            if not self.has_calls:
                yield Chunk(block.variants, None, dosages)
                continue
            calls = np.stack([dosages == 2, dosages >= 1], axis=2).view(np.int8)
            calls[np.isnan(dosages)] = MISSING_ALLELE
            yield Chunk(block.variants, calls)


class InContainer(Genotypes):
    """Opens its store again wherever it is unpickled."""

    file: str

    @cached_property
    def container(self) -> Container:
        return Container(self.file)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "container"}
