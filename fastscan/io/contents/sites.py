"""Genotypes that a library gives one site after another."""

import itertools
from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.genotypes import (
    LARGEST_HAPLOID,
    MISSING_ALLELE,
    NO_ALLELE,
    Chunk,
    Source,
    Variants,
    chunk_length,
    split_calls,
)
from fastscan.messages import log


class Site(NamedTuple):
    chromosome: str
    position: int
    id: str
    alleles: list[str]
    calls: np.ndarray | None  # [samples, ploidy] of allele indices
    dosages: np.ndarray | None  # [samples, ALT alleles]


class Stream(Source):
    @abstractmethod
    def sites(self) -> Iterator[Site]: ...

    def chunks(self) -> Iterator[Chunk]:
        split = ((site, alt) for site in self._checked_sites() for alt in range(1, max(len(site.alleles), 2)))
        start, count = 0, len(self.samples)
        while batch := list(itertools.islice(split, chunk_length(count))):
            calls = np.full((len(batch), count, 2), MISSING_ALLELE, np.int8) if self.has_calls else None
            dosages = np.full((len(batch), count), np.nan, np.float32) if self.has_dosages else None
            for row, (site, alt) in enumerate(batch):
                if calls is not None and site.calls is not None:
                    calls[row] = split_calls(site.calls[None], np.array([alt]))[0]
                if dosages is not None and site.dosages is not None:
                    dosages[row] = site.dosages[:, alt - 1]
            labels = ((s.chromosome, str(s.position), s.id, s.alleles[0], [*s.alleles, "."][alt]) for s, alt in batch)
            yield Chunk(Variants.biallelic(start, *zip(*labels, strict=True)), calls, dosages)
            start += len(batch)

    def _checked_sites(self) -> Iterator[Site]:
        count = several = misfits = empty = doubled = 0
        try:
            for site in self.sites():
                count, several = count + 1, several + (len(site.alleles) > 2)
                if site.calls is not None and (index := site.calls.max()) >= max(len(site.alleles), 2):
                    raise InputError(
                        f"{self.name}, {site.chromosome}:{site.position}: a call has allele {index}, but ALT lists "
                        f"{len(site.alleles) - 1}. Correct the record."
                    )
                if site.dosages is not None and site.dosages.shape[1] != len(site.alleles) - 1:
                    site, misfits = site._replace(dosages=None), misfits + (len(site.alleles) > 1)
                if site.calls is not None and site.dosages is not None:
                    lone = site.calls[:, 1] == NO_ALLELE if site.calls.shape[1] > 1 else True
                    doubled += bool((site.dosages[lone & (site.calls[:, 0] >= 0)] > LARGEST_HAPLOID).any())
                empty += site.calls is None and site.dosages is None
                yield site
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the libraries raise bare exceptions
            raise InputError(
                f"{self.name} is cut off or damaged after {count:,} variants ({error}). Copy it again."
            ) from None
        if several:
            log.info(f"{self.name}: {several:,} multi-allelic sites are split into one variant for each ALT allele.")
        for number, text in (
            (misfits, "do not have one DS for each ALT allele, so their DS is not used"),
            (empty, "have neither GT nor a usable DS, and are missing in everybody"),
            (doubled, "have a haploid DS above 1, so theirs is taken to run from 0 to 2; elsewhere, from 0 to 1"),
        ):
            if number:
                log.warning(f"{self.name}: {number:,} of {count:,} sites {text}.")
