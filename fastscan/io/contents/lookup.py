"""Variants again, by their sites and ALT alleles."""

from collections.abc import Iterator

import numpy as np

from fastscan.io.contents.blocks import Block
from fastscan.io.contents.genotypes import Genotypes
from fastscan.io.contents.variants import Variants


def variants_at(genotypes: Genotypes, sites: np.ndarray, alts: np.ndarray) -> Variants:
    """Their labels, in the order given."""
    parts = []
    for own, start, stop in _runs(genotypes, sites):
        variants = genotypes.variants(start, stop)
        parts.append((own, variants.take(_rows(variants, sites[own], alts[own]))))
    return Variants.gathered(len(sites), parts)


def block_at(genotypes: Genotypes, sites: np.ndarray, alts: np.ndarray) -> Block:
    """Their dosages too."""
    parts, dosages = [], np.empty((len(sites), len(genotypes.samples)))
    for own, start, stop in _runs(genotypes, sites):
        block = genotypes.read(start, stop)
        block = block.take(_rows(block.variants, sites[own], alts[own]))
        dosages[own] = block.dosages(len(genotypes.samples))
        parts.append((own, block.variants))
    return Block(Variants.gathered(len(sites), parts), dosages)


def _runs(genotypes: Genotypes, sites: np.ndarray) -> Iterator[tuple[np.ndarray, int, int]]:
    """Groups of sites that one read serves, each with its range."""
    homes = sites // genotypes.step
    order = np.argsort(homes, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1) if len(sites) else ():
        yield own, int(sites[own].min()), int(sites[own].max()) + 1


def _rows(variants: Variants, sites: np.ndarray, alts: np.ndarray) -> np.ndarray:
    return np.searchsorted(variants.site, sites) + alts - 1
